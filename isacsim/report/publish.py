"""Everything that a run leaves in its folder."""

import json
from pathlib import Path

import xarray as xr

from isacsim.report.figures import snr_cdf, snr_over_time
from isacsim.report.folder import staged
from isacsim.report.scene_map import scene_map
from isacsim.report.store import RESULT_FILE, write_result
from isacsim.report.style import styled
from isacsim.report.summary import AVERAGING, rows
from isacsim.report.tables import aligned, cells, write_csv


def publish(result: xr.Dataset, folder: Path) -> str:
    """Write the result, its summary and its figures to a claimed folder, and return the short table."""
    summary = rows(result)
    with staged(folder) as new, styled(result["deployment"].values):
        write_result(result, new / RESULT_FILE)
        write_csv(summary, new / "summary.csv")
        snr_over_time(result).savefig(new / "snr_over_time.png")
        snr_cdf(result).savefig(new / "snr_cdf.png")
        scene_map(json.loads(result.attrs["layout"])).savefig(new / "scene.png")
    return f"{aligned(*cells(result, summary))}\n\n{AVERAGING}"
