import base64
import zlib

import numpy as np
import pytest

from streamer.errors import InputError
from streamer.formats import ReadOptions, open_run


def term(accession, more=""):
    return f'<cvParam accession="MS:{accession}" {more}/>'


def spectrum(minutes, masses, intensities, level=1, polarity=1000130, length=None):
    arrays = "".join(
        f'<binaryDataArray><referenceableParamGroupRef ref="packed"/>{term(kind)}'
        f"<binary>{base64.b64encode(zlib.compress(np.array(values, '<f8').tobytes())).decode()}</binary>"
        "</binaryDataArray>"
        for kind, values in ((1000514, masses), (1000515, intensities))
    )
    time = term(1000016, f'value="{minutes}" unitAccession="UO:0000031"')
    terms = term(1000511, f'value="{level}"') + term(polarity)
    length = length or len(masses)
    return f'<spectrum defaultArrayLength="{length}">{terms}<scan>{time}</scan>{arrays}</spectrum>'


def mzml(spectra, packing=1000574):
    group = f'<referenceableParamGroup id="packed">{term(1000523)}{term(packing)}</referenceableParamGroup>'
    return f'<?xml version="1.0"?><mzML>{group}<run>{"".join(spectra)}</run></mzML>'


SCANS = [spectrum(1 + at / 600, [57.07, 57.034, 60.02], [at, 1, 2]) for at in range(20)]


def test_only_ms1_of_one_polarity_is_read(saved, read):
    others = [
        spectrum(1 + (at + 0.3) / 600, [99], [5], level=2)
        + spectrum(1 + (at + 0.5) / 600, [35], [7], 1, 1000129)
        for at in range(20)
    ]
    path = saved(mzml(map(str.__add__, SCANS, others)))
    reader, scans = read(path)
    assert scans.tolist() == [[at + 1, 0, 0, 2] for at in range(20)]
    assert (reader.info.rate_hz, reader.info.start_s, reader.info.other_signals) == (10, 60, ("negative",))
    assert read(path, signal="neg")[1].tolist() == [[7]] * 20


def test_accurate_mass(saved, read):
    reader, scans = read(saved(mzml(SCANS)), mass_bin=0.01)
    assert (reader.info.channels.tolist(), scans[5].tolist()) == ([57.03, 57.07, 60.02], [1, 5, 2])
    crowded = spectrum(2, np.linspace(50, 500, 30_000), np.ones(30_000))
    with pytest.raises(InputError, match=r"20,000 channels.*--mass-bin"):
        open_run(saved(mzml([*SCANS, crowded])), ReadOptions(mass_bin=0.001))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (mzml(SCANS).replace("?>", '?><!DOCTYPE m [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'), "DOCTYPE"),
        (mzml([spectrum(1, [1], [1], length=10**9)]), "over 4,194,304 points"),
        (mzml([spectrum(1, np.zeros(100_000), [1], length=1)]), "stated length"),
        (mzml(SCANS, packing=1002312), "Numpress"),
        (mzml(["<a>" * 200]), "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        open_run(saved(text))
