"""Former home of these names."""

from lm_plugin.acoustic.model import AcousticModel as AcousticModel
from lm_plugin.acoustic.network import OnnxTransducer as OnnxTransducer
