"""A program that speaks one utterance with eSpeak NG. `voice` runs it in eSpeak's data folder.

The arguments are the library, the voice and the words per minute; standard input is UTF-8 text.
Standard output is the sample rate and then the samples, all as native 16-bit integers.
It imports only the standard library, so that it starts at once.
"""

import ctypes
import sys

# Values from eSpeak's C interface.
_SYNCHRONOUS = 1
_RATE_PARAMETER = 1
_WORD_GAP_PARAMETER = 7
_BY_CHARACTER = 1
_PLAIN_UTF8 = 1
"""Without the flags for SSML and phonemes, markup is read out as ordinary text."""

_GAP_CENTISECONDS = 4
"""Without a gap, the words of a short question are hard to tell apart."""

_SynthCallback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)


def _synthesise(library: str, voice: str, words_per_minute: int, text: bytes) -> bytes:
    espeak = ctypes.CDLL(library)
    chunks = []

    def check(status: int) -> None:
        if status:
            message = ctypes.create_string_buffer(512)
            espeak.espeak_ng_GetStatusCodeMessage(status, message, ctypes.c_size_t(len(message)))
            raise OSError(message.value.decode(errors="replace"))

    def receive(samples: int | None, count: int, _events: int | None) -> int:
        if samples:
            chunks.append(ctypes.string_at(samples, 2 * count))
        return 0

    # eSpeak keeps its data path in 160 bytes, and on Windows in the legacy code page.
    espeak.espeak_ng_InitializePath(b".")
    check(espeak.espeak_ng_Initialize(None))
    check(espeak.espeak_ng_InitializeOutput(_SYNCHRONOUS, 0, None))
    callback = _SynthCallback(receive)
    espeak.espeak_SetSynthCallback(callback)
    check(espeak.espeak_ng_SetVoiceByName(voice.encode()))
    check(espeak.espeak_ng_SetParameter(_RATE_PARAMETER, words_per_minute, 0))
    check(espeak.espeak_ng_SetParameter(_WORD_GAP_PARAMETER, _GAP_CENTISECONDS, 0))
    espeak.espeak_ng_SetRandSeed(ctypes.c_long(1))
    size = ctypes.c_size_t(len(text) + 1)
    check(espeak.espeak_ng_Synthesize(text, size, 0, _BY_CHARACTER, 0, _PLAIN_UTF8, None, None))
    return bytes(ctypes.c_int16(espeak.espeak_ng_GetSampleRate())) + b"".join(chunks)


if __name__ == "__main__":
    sys.stdout.buffer.write(
        _synthesise(sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.stdin.buffer.read())
    )
