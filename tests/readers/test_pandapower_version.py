"""A pandapower whose private parts have changed."""

import sys
from pathlib import Path

import pandapower as pp
import pytest
from pandapower import auxiliary, pd2ppc
from pandapower.pypower import idx_brch
from pandapower_nets import QUIET, checked_flow, save, town

from admm_grid import InputError, power_flow
from admm_grid.readers.pandapower.version import SUPPORTED

pytestmark = QUIET
CONVERT = pd2ppc._pd2ppc


def without_lookups(net):
    converted = CONVERT(net)
    net["_lookups"] = net.pop("_pd2ppc_lookups")
    return converted


def with_reactance_times(factor):
    def convert(net):
        whole, in_service = CONVERT(net)
        in_service["branch"][:, idx_brch.BR_X] *= factor
        return whole, in_service

    return convert


def without_a_module(patch):
    patch.delitem(sys.modules, "admm_grid.readers.pandapower.convert", raising=False)
    patch.setitem(sys.modules, "pandapower.pypower", None)


CHANGES = {
    "function gone": lambda patch: patch.delattr(pd2ppc, "_pd2ppc"),
    "module gone": without_a_module,
    "constant gone": lambda patch: patch.delattr(idx_brch, "BR_G_ASYM"),
    "other arguments": lambda patch: patch.setattr(auxiliary, "_init_runpp_options", lambda net, options: None),
    "other result": lambda patch: patch.setattr(pd2ppc, "_pd2ppc", lambda net: CONVERT(net)[1]),
    "other attribute": lambda patch: patch.setattr(pd2ppc, "_pd2ppc", without_lookups),
    "blank values": lambda patch: patch.setattr(pd2ppc, "_pd2ppc", with_reactance_times(float("nan"))),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_pandapower_is_named_and_the_network_is_not(change, monkeypatch):
    net = town()
    CHANGES[change](monkeypatch)
    with pytest.raises(InputError, match=f"is not supported.*pandapower=={SUPPORTED}") as caught:
        power_flow(net)
    assert f"pandapower ({pp.__version__})" in str(caught.value)
    assert "town" not in str(caught.value)


@pytest.mark.parametrize(("module", "function"), [(auxiliary, "_init_runpp_options"), (pp, "convert_format")])
def test_a_file_is_not_blamed_either(module, function, tmp_path, monkeypatch):
    path = save(town(), tmp_path / "town.json")
    monkeypatch.delattr(module, function)
    with pytest.raises(InputError, match=r"^The installed pandapower .* is not supported"):
        power_flow(path)


def test_another_version_is_refused_only_if_it_gives_other_values(monkeypatch):
    monkeypatch.setattr(pp, "__version__", "8.0.0")
    checked_flow(town())
    monkeypatch.setattr(pp, "__version__", "9.0.0")
    monkeypatch.setattr(pd2ppc, "_pd2ppc", with_reactance_times(2))
    with pytest.raises(InputError, match=r"pandapower \(9.0.0\) is not supported.*power flow of runpp"):
        power_flow(town())


def test_the_supported_version_is_the_one_that_is_tested():
    root = Path(__file__).parents[2]
    assert f"pandapower=={SUPPORTED}" in (root / "constraints.txt").read_text().split()
    assert f"pandapower {SUPPORTED} is supported" in (root / "docs" / "pandapower.md").read_text()
