import numpy as np
import xarray as xr

from isacsim import Diagonal, load, simulate
from isacsim.files.results import write_result
from tests.scenes import small
from tests.tools import octave

NAMES = ["no RIS", "Fläche 面 "]


def swept(site="a", beta=0.5):
    return small(deployments=dict(zip(NAMES, (None, Diagonal()), strict=True)))


def test_a_result_reads_back_as_it_was_here_and_in_octave(tmp_path):
    result = simulate(swept, sweep={"site": ["a", "", "süd"], "beta": [0.1]}).assign_attrs(source="# ü\n", baseline="")
    write_result(result, tmp_path / "result.nc")
    xr.testing.assert_identical(load(tmp_path), result)
    assert load(tmp_path).sel(site="süd", deployment=NAMES[1]).snr_c.shape == (1, 2, 3)
    script = """
    pkg load netcdf;
    about = ncinfo('result.nc');
    for variable = about.Variables, ncread('result.nc', variable.Name); end
    names = ncread('result.nc', 'deployment')';
    printf('%s\\n%s\\n', names(2, :), ncreadatt('result.nc', '/', 'objective'));
    printf('%.17g ', ncread('result.nc', 'snr_c'));
    """
    name, objective, values = octave(script, tmp_path).splitlines()
    assert (name, objective) == (NAMES[1], result.attrs["objective"])
    np.testing.assert_array_equal(np.array(values.split(), float), result.snr_c.values.ravel())
