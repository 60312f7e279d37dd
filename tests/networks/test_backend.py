import os

from sleepapnea.networks import backend

NOTICES = (
    "WARNING: All log messages before absl::InitializeLog() is called are written to STDERR\n"
    "I0000 00:00:1.7 98 cpu_feature_guard.cc:227] This TensorFlow binary is optimized\n"
    "To enable the following instructions: AVX2 FMA\n"
)
GPU_TROUBLE = (
    "W0000 00:00:1.8 98 gpu_device.cc:2342] Cannot dlopen some GPU libraries.\n"
    "E0000 00:00:1.9 98 cuda_platform.cc:57] failed call to cuInit: CUDA_ERROR_UNKNOWN\n"
)


def test_notices_are_hidden_but_gpu_trouble_is_shown(capfd):
    with backend._hiding(backend._NOTICE):
        os.write(2, (NOTICES + GPU_TROUBLE).encode())
    assert capfd.readouterr().err == GPU_TROUBLE
