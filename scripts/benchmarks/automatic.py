"""`invert -auto` beside the tuned options."""

import automatic_cases as cases
from harness import apart, command, error, table
from land import on_a_fine_mesh

import parhelm

HEAD = "case | start | `-auto` | at most | tuned | `-auto`, s | times the tuned run's"


def _errors(folder, name, parameters):
    true, found = (parhelm.read_model(folder / f"{file}.h5").parameters for file in ("true", name))
    return " and ".join(f"{error(found[key], true[key]):.2%}" for key in parameters)


def _row(label, case, target, parameters=("vp",)):
    folder = case.folder
    seconds, log = command(
        f"invert -auto -model start.h5 {case.options} -output auto.h5", folder, 2
    )
    (folder / "auto.log").write_text(log)
    command("plot auto.h5 -show resolution -output resolution.png", folder)
    tuned = sum(
        command(f"invert {options} -output tuned{number}.h5", folder, 2)[0]
        for number, options in enumerate(case.tuned)
    )
    names = ["start", "auto", *[f"tuned{len(case.tuned) - 1}"] * bool(case.tuned)]
    if parameters:
        command("plot auto.h5 -reference true.h5 -start start.h5 -output auto.png", folder)
        figures = [_errors(folder, name, parameters) for name in names]
    else:
        fits = [apart(on_a_fine_mesh, folder / f"{name}.h5", ranks=2).result for name in names[1:]]
        figures = ["", *(f"{fit:.3f}" for fit in fits)]
    start, auto, by_hand = [*figures, ""][:3]
    row = [label, start, auto, target, by_hand, seconds, seconds / tuned if tuned else ""]
    print(row, flush=True)
    return row


def developed() -> str:
    """`-auto` on the cases that it was developed on.

    Each is one command on 2 ranks, with the physics and bounds, and no wavelet. The figure is
    ‖vp − true‖/‖true‖. The streamer's records are Devito's, and the other data are parhelm's own on grids
    twice as fine. All have 2% noise. The salt starts from a line of 1,700 to 2,700 m/s, at 1 to 6 Hz. The
    tuned runs are those of `options/` on the same data, whose settings were chosen against the true
    models. Soda's figure is the phase agreement of its withheld shots with the untouched records, at the
    frequencies and offsets of `land.opts`, from which the rules for surface waves were taken.
    """
    rows = [
        _row("Overthrust", cases.thrust(), "3.4%"),
        _row("Marmousi2, streamer", cases.streamer(), "6.8%"),
        _row("Marmousi2 from `start_1D`, from 4 Hz", cases.flat_start(), "9%"),
        _row("SEG/EAGE salt", cases.salt(), "half"),
        _row("Soda", cases.soda(), "0.02 under the tuned", ()),
    ]
    return table(HEAD, rows)


def untried() -> str:
    """`-auto` on cases that it had not seen.

    The method is as above. In the wild records, 5% of the traces are white noise with ten times the
    records' root mean square. The other salt is jInv's section of the SEG/EAGE model. The elastic model's
    vp/vs falls from 2 to 1.65 with depth, and differs by up to 0.1 from layer to layer; the start knows
    only the trend. Its data are from 50 explosions and 124 receivers on the sea floor, at 2 to 9 Hz.
    """
    rows = [
        _row("Marmousi2, wild streamer", cases.wild(), "7.0%"),
        _row("the other salt", cases.other_salt(), "half"),
        _row("elastic Marmousi2, vp and vs", cases.elastic(), "two thirds", ("vp", "vs")),
    ]
    return table(HEAD, rows)


SECTIONS = developed, untried
