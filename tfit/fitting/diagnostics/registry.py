"""Every flag that tfit raises: its code, its thresholds, and what it advises.

A message names options as the command line spells them. Several entries may share a code, where one kind of trouble
calls for different advice.
"""

from enum import Enum

from tfit.fitting.result.records import Flag

DETECTION_SIGMAS = 6.5  # high, because the search tries many shifts, widths and temperatures
# The misfit beyond white noise, over the signal's rms.
POOR_MISFIT, UNRECOGNISED_MISFIT, HOPELESS_MISFIT = 0.2, 0.5, 1.0
WIDEST_RECOGNISED_NM = 6.0  # FWHM: behind a wider slit, the hump of a phosphor is as good as a band
COLDEST_VIBRATION = 0.2  # of Tr, for a system that nobody named: no plasma has less
MOST_UNKNOWN_LINES, MOST_UNKNOWN_LIGHT = 4, 0.15  # from this many, with this share of the bands' light
MOST_OUTLIERS = 0.25  # of the pixels
UNDERSAMPLED_PIXELS = 2.0  # to a line's width
FEWEST_WIDTHS = 25  # line widths that identify a stretch of a band
MOST_EXTRAPOLATED = 2 / 3  # of a system's emission
LOOSEST = 0.3  # relative sigma of a temperature, or of the Boltzmann factor that reveals it
WIDEST_BAR = 0.5  # of a temperature, with its systematic error: such a number says nothing
NOTABLE_DEPARTURE = 0.035  # of the signal's rms, for populations: the models are no better
NOTABLE_MOVE, NOTABLE_SIGMAS = 0.02, 1.5  # of a temperature, for something that the model leaves out
RULING_MOVE = 0.1  # of a temperature, for something that the data cannot tell
DISAGREEMENT = 0.003  # the chance of such a scatter among segments that agree: that of 3 sigma
DISSENT_SIGMAS = 5.0  # for one spectrum among the thousands of a series
BRIGHTEST_LAST_CHORD = 0.05  # of the brightest, in a side-on scan
MOST_LOPSIDED, LOPSIDED_SIGMAS = 0.05, 5.0  # the difference between a scan's sides, in brightness or temperature
THIN_DEPTH, THICK_SIGMAS = 0.3, 4.0  # the optical depth of the strongest line, for an Abel inversion

# What a flag of a fit that has temperatures leaves of them, unless its message says so itself.
QUOTABLE = {
    "poor_fit": "Quote no temperature before you have seen the plot.",
    "saturated": "The temperatures come from the other pixels, and can be quoted.",
    "missing_data": "The temperatures come from the other points, and can be quoted.",
    "outliers": "If the plot bears that out, the temperatures can be quoted.",
    "instrument": "Quote no temperature until this is settled.",
    "unresolved": "Quote that Tr only with its systematic error.",
    "narrow_window": "Quote the temperatures only if the shift is what you expect.",
    "at_bound": "Quote the other temperatures only if the plot shows a good fit.",
    "unconstrained": "The temperatures that have a value can be quoted.",
    "self_absorption": "Those of any other system can be quoted.",
    "extrapolated": "Quote that system's temperatures only with their systematic errors.",
    "predissociation": "Tr can be quoted.",
    "segments_disagree": "Its bar holds their scatter, and the other temperatures can be quoted.",
}

_LOOK = "look at --plot; then --mask what is foreign, or try a narrower --window or another --system"


class Trouble(Enum):
    NO_SIGNAL = (
        "no_signal",
        "No band of {systems} can be told from the noise and from other structure{where}: "
        "check --system, --window and the wavelength axis, or add up more exposures.",
    )
    NO_MATCH = (
        "no_signal",
        "The spectrum has structure, but none that matches a band of {systems}: check --system, the slit function "
        "and any constraints; --mask foreign features; for an axis over 1.5 nm off, give --bound shift_nm=-5:5.",
    )
    ONLY_ATOMS = (
        "no_signal",
        "The spectrum holds no band {wanted}, only atomic lines ({elements}), from which tfit gives no temperature.",
    )
    OTHER_SYSTEM_FITS = ("no_signal", "There is no band of {systems} here, but {other} fits: give --system {other}.")
    HOPELESS = ("poor_fit", "The model explains less than half of the spectrum's structure: " + _LOOK + ".")
    MISFIT = ("poor_fit", "The model misses the spectrum by {share:.0%} of the signal's rms{where}: " + _LOOK + ".")
    DROWNED = (
        "poor_fit",
        "{system} is faint here, and the model's misfit is {share:.0%} of its rms: take a --window with more of it.",
    )
    MOSTLY_FOREIGN = ("poor_fit", "{share:.0%} of the window had to be left out as foreign: " + _LOOK + ".")
    MANY_UNKNOWN = (
        "poor_fit",
        "The model needed {count} lines that could not be named, which may stand in for a wrong system or axis: "
        "look at --plot; for an axis over 1.5 nm off, give --bound shift_nm=-5:5.",
    )
    NOT_CONVERGED = ("not_converged", "The fit did not converge: fix or bound a parameter, or " + _LOOK + ".")
    SHORT_CHAIN = ("not_converged", "The MCMC chain mixes too slowly to give intervals: try --intervals profile.")
    SATURATED = (
        "saturated",
        "{count} saturated pixels were left out, and their neighbours may be nonlinear: take a shorter exposure.",
    )
    CLAMPED = (
        "saturated",
        "Negative counts were set to zero, which hides the baseline, so {count} pixels there were left out: export the "
        "raw counts and give --dark.",
    )
    FLAT_TOP = (
        "saturated",
        "The tallest peak is flat, as if clipped, and was fitted all the same: give --saturation a level just under "
        "it, or expose for less. Quote no temperature until this is settled.",
    )
    MISSING = ("missing_data", "{count} points are NaN or infinite and were left out: check the export.")
    DARK_ENDS = ("outliers", "Dark pixels at the ends were left out: {listed}.")
    OUTLIERS = (
        "outliers",
        "Left out as spikes or foreign lines: {listed}. Check them in --plot; --mask removes a range for good, and "
        "--keep-outliers fits them all.",
    )
    LINES_OR_SPIKES = (
        "outliers",
        "The peaks at {listed} nm were fitted as atomic lines that could not be named, but on such coarse pixels "
        "they may be spikes. Check them in --plot; --mask removes a range for good.",
    )
    CALIBRATION = ("instrument", "{warning}")
    WRONG_APPARATUS = (
        "instrument",
        "The lines do not have the width or shape of the slit function given, and that moves the temperatures: "
        "calibrate with a lamp at this setting, give --free lorentz_nm for broadened lines, or give none.",
    )
    UNRESOLVED = (
        "unresolved",
        "The band of {system} is not resolved, so a tail of the slit function would look just like rotation, and could "
        "change {role} by {move:.0%}: measure the slit function with --lamp, or take a better resolved spectrum.",
    )
    NARROW_WINDOW = (
        "narrow_window",
        "The window is so narrow that another part of the band could match it: widen it, or --fix shift_nm=NM.",
    )
    SHIFT_ON_BOUND = ("at_bound", "The shift ended at its bound: calibrate the axis, or give --bound shift_nm=LO:HI.")
    ON_BOUND = (
        "at_bound",
        "{name} ended on its bound of {value:.6g}, so the error bars do not hold: widen --bound {name}=LO:HI, or "
        "--fix {name}={value:.6g} if that is known.",
    )
    TEMPERATURE_ON_BOUND = (
        "at_bound",
        "{role} of {system} ended on its bound of {value:.0f} K, so it has no value: widen --bound {name}=LO:HI, or "
        "see whether the populations are Boltzmann at all (--populations).",
    )
    UNDETERMINED = (
        "unconstrained",
        "The data do not determine {role} of {system}: take a wider window or less noise; --intervals profile gives a "
        "limit, and --fix {name}=K holds it.",
    )
    TWO_MINIMA = (
        "unconstrained",
        "{role} of {system} fits about as well at {value:.0f} K as at {rival:.0f} K: take a better resolved or less "
        "noisy spectrum, or choose with --bound {name}=LO:HI.",
    )
    SWAMPED = (
        "unconstrained",
        "{role} of {system} depends so much on the {source} that it has no value: --verbose shows how much.",
    )
    UNSUPPORTED = ("unconstrained", "{system} gives no {role}. {reason}")
    ONE_TEMPERATURE = (
        "unconstrained",
        "The data do not show two rotational temperatures of {system}: fit without --populations.",
    )
    ODD_LEVELS = (
        "non_boltzmann",
        "The vibrational levels of {system} lie about {share:.0%} off a Boltzmann line, so its Tv is only that line's "
        "slope. Its Tr allows for this, and can be quoted; --populations vibrational fits each level by itself.",
    )
    NON_BOLTZMANN = (
        "non_boltzmann",
        "No single temperature describes the {kind} populations of {system}, so quote its temperatures only as "
        "means, or try {remedy}. The same look comes from an overlapping band or an uneven response.",
    )
    SELF_ABSORBED = (
        "self_absorption",
        "The strongest lines of {system} are too weak, as in a plasma that absorbs its own light, which makes the "
        "temperatures too high: try --self-absorption. A nonlinear detector or a wrong line width can look alike.",
    )
    EXTRAPOLATED = (
        "extrapolated",
        "{share:.0%} of the {system} emission comes from levels beyond those on which {dataset} was determined: "
        "compare another --dataset, or fit a window nearer to the first band head.",
    )
    PREDISSOCIATED = (
        "predissociation",
        "Tv of {system} rests on v' = {levels}, which predissociate, so the true Tv may be far higher: see its "
        "systematic error, or fit --populations vibrational.",
    )
    DISAGREEING = (
        "segments_disagree",
        "{role} of {system} differs between the windows beyond their bars ({listed}), so the joint value is only a "
        "mean: check the response, and whether the plasma is uniform and was the same in each.",
    )
    NOT_SHARED = (
        "not_shared",
        "This spectrum does not agree with the series on {names}: fit without --share to see whether it drifts.",
    )
    OWN_MODEL = (
        "own_model",
        "The model of the series does not serve this spectrum, so it was fitted with terms of its own{terms}: look at "
        "it with --frame and --plot before comparing it with the others.",
    )
    SHARED_UNBUDGETED = (
        "no_budget",
        "{names} comes from the whole series, and so has no systematic error: fit without --share to get one.",
    )
    LOPSIDED = (
        "lopsided",
        "The two sides of the scan differ in {what} by {share:.0%}, so the plasma is not round, or it "
        "drifted, or the spectrograph's image is tilted. The profile is a mean of the sides, and the bars hold their "
        "difference: a plot of the profile shows both.",
    )
    CUT_OFF = (
        "cut_off",
        "The scan ends where the glow is still {share:.0%} of its peak, so the emission beyond it is a guess, on which "
        "the outer radii rest most: scan until the glow has gone.",
    )
    THICK_SCAN = (
        "self_absorption",
        "The strongest lines look absorbed, with an optical depth of about {depth:.1f}. An Abel inversion holds for a "
        "thin plasma only, and its temperatures come out too high: --mask the band heads, or take a weaker band. A "
        "nonlinear detector can look alike.",
    )
    CHORDS_LEFT_OUT = ("missing_data", "{count} of the scan's spectra are blank or mostly NaN, and were left out.")
    SHORT_LIST = (
        "short_list",
        "The line list {dataset} lacks lines that this plasma emits: {reason}. The temperatures of {system} may be far "
        "too low: take a longer list, or the bundled constants.",
    )
    UNREADABLE = ("unreadable", "{message}")
    UNUSABLE = ("unusable", "{message}")
    ERROR = ("error", "tfit failed on this spectrum ({error}): please report it.")

    @property
    def code(self) -> str:
        return self.value[0]

    def __call__(self, **fields: object) -> Flag:
        code, message = self.value
        return Flag(code, message.format(**{"where": ""} | fields))
