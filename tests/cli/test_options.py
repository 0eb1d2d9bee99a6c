"""Every command's options against the arguments of the function that it calls."""

import functools
import inspect
from dataclasses import fields
from operator import attrgetter

import pytest
import typer.main

import gpusix
import gpusix.methods.check.method
from gpusix.cli.app import load_commands
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Drawing, Reporting

COMMANDS = typer.main.get_command(load_commands()).commands
READING = {field.name for field in fields(Reading)}
SHARED = {"inputs", "output", "plot", *READING, *(field.name for field in fields(Running))}
DRAWING, REPORTING = ({field.name for field in fields(group)} for group in (Drawing, Reporting))

# A command, a function that it calls, and its output.
CALLS = [
    ("check", "methods.check.method.all_findings", "a.csv"),  # one pass gives both of its tables
    ("classify", "classify", "a.zarr"),
    ("dispersion", "dispersion", "a.csv"),
    ("dop", "dop_filter", "a.zarr"),
    ("eigenimage", "eigenimage_filter", "a.zarr"),
    ("ellipticity", "ellipticity", "a.zarr"),
    ("ellipticity", "split_by_ellipticity", "a.zarr"),
    ("export", "write", "a.sgy"),
    ("groundroll", "remove_ground_roll", "a.zarr"),
    ("modes", "extract_mode", "a.zarr"),
    ("music", "music", "a.csv"),
    ("pick", "pick", "a.csv"),
    ("plot", "plot.overview", "a.png"),
    ("rotation", "derive_rotation", "a.zarr"),
    ("separate", "separate", "a.zarr"),
    ("train", "Classifier.train", "a.npz"),
    ("tweed", "tweed", "a.csv"),
    ("virtual-shots", "virtual_shots", "a.zarr"),
]
# The options that no function takes: further outputs, and what is shown.
OWN = {
    "check": {"as_json", "strict"},
    "classify": {"rose"},
    "demo": {"shots", "seed"},
    "dispersion": {"rose"},
    "dop": {"weights", *DRAWING, *REPORTING},
    "eigenimage": {*DRAWING, *REPORTING},
    "ellipticity": {"split", "curve", *DRAWING, *REPORTING},
    "groundroll": {"removed", *DRAWING, *REPORTING},
    "info": {"as_json", "text_header"},
    "modes": {"residual", "picks", "plot_spectra", "plot_ellipticity", *DRAWING, *REPORTING},
    "report": {"before", "after", "nmo"},
    "rotation": DRAWING,
    "separate": REPORTING,
    "tweed": {"utc_offset", "plot_panel", "panel"},
    "virtual-shots": DRAWING,
}
# Arguments whose option has another name. None is for those that the command always sets itself.
RENAMED = {
    "derive_rotation": {"x_azimuth": None},  # --x-azimuth arrives as a coordinate of the data
    "dop_filter": {"return_vectors": "vectors", "return_weights": None},
    "extract_mode": {"residual": None},
    "plot.overview": {"path": None} | {name.removeprefix("plot_"): name for name in DRAWING},
    "read": {"sample_format": "input_sample_format"},
    "write": {"frame": "output_frame"},  # --frame is the input's
}


def options_of(command):
    return {option.name: option for option in COMMANDS[command].params}


def arguments_of(name):
    """The function's keyword arguments, by the name of their option."""
    parameters = inspect.signature(attrgetter(name)(gpusix)).parameters.values()
    renamed = RENAMED.get(name, {})
    found = {renamed.get(p.name, p.name): p for p in parameters if p.kind == p.KEYWORD_ONLY}
    return {option: argument for option, argument in found.items() if option}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_no_option_that_its_functions_lack(command):
    taken = {option for own, name, _ in CALLS if own == command for option in arguments_of(name)}
    assert set(options_of(command)) - SHARED - taken == OWN.get(command, set())


@pytest.mark.parametrize(("command", "name"), [*(call[:2] for call in CALLS), ("import", "read")])
def test_every_argument_is_an_option_with_the_same_default(command, name):
    options = options_of(command)
    for option, argument in arguments_of(name).items():
        default = options[option].default
        # A list of names is typed with commas.
        if isinstance(default, str) and isinstance(argument.default, tuple):
            default = tuple(default.split(","))
        if option == "strength":  # It may be given several times.
            (default,) = map(float, default)
        assert default == argument.default, option


class Called(Exception):
    pass


@pytest.mark.parametrize(("command", "name", "output"), CALLS)
def test_every_option_reaches_the_function(cli, monkeypatch, tmp_path, command, name, output):
    @functools.wraps(attrgetter(name)(gpusix))
    def spy(*_, **given):
        raise Called(given)

    monkeypatch.chdir(tmp_path)
    options, arguments = options_of(command), arguments_of(name)
    words, expected = ["in.sgy"] * ("inputs" in options), {}
    checked = {"backend": "numpy", "plot_clip": "90", "plot_axis": "offset"}
    for number, (key, argument) in enumerate(arguments.items(), 100):
        option = options[key]
        if option.is_flag:
            words += (option.secondary_opts if option.default else option.opts)[:1]
            expected[argument.name] = str(not option.default)
        else:
            expected[argument.name] = checked.get(key, str(number))
            words += [option.opts[0], *[expected[argument.name]] * option.nargs]
    words += ["--weights", "w.zarr"] * (command == "dop")
    monkeypatch.setattr(gpusix, "read", lambda *_, **__: gpusix.synthetic.earthquake()[0])
    monkeypatch.setattr(f"gpusix.{name}", spy)
    with pytest.raises(Called) as call:
        pytest.fail(cli(command, "-o", output, *words)[2])
    for argument, text in expected.items():
        assert text in str(call.value.args[0][argument]), argument
