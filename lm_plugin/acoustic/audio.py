"""Former home of these names."""

from lm_plugin.acoustic.listings import find_recordings as find_recordings
from lm_plugin.acoustic.recording import Recording as Recording
