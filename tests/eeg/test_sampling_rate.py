from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import next_fast_len

from bci_attention.eeg.sampling_rate import _fast_fft_length


@given(st.integers(1, 10**7))
def test_the_mains_spectrum_is_padded_to_the_length_that_scipy_would_choose(length):
    assert _fast_fft_length(length) == next_fast_len(length, real=True)
