"""The tuning numbers of obstacle avoidance. Gaps are metres between the robot's disc and an obstacle."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LineTuning:
    """The reference line, and its detours."""

    spacing: float = 0.1
    lookahead_time: float = 5.0
    least_lookahead: float = 6.0
    most_lookahead: float = 15.0
    """It reaches as far as so many seconds at top speed, within these metres."""
    shortest: float = 0.35
    """Metres before a stop within which the robot keeps to its plan, or stands."""

    near_gap: float = 0.3
    """Closer to a sensed obstacle than this, the plan's speed no longer holds."""
    detour_gap: float = 0.15
    """Closer than this, a detour is sought."""
    least_gap: float = 0.015
    """Closer than this, the way is blocked."""
    standing_speed: float = 0.2
    standing_time: float = 1.0
    """A track that stays below so many m/s for so many seconds counts as standing, and gets a detour."""
    personal_space: float = 0.15
    """Metres that are added to the radius of such a track."""

    rejoining: float = 2.5
    """Metres past an obstacle at which a detour rejoins the plan."""
    search_margin: float = 3.0
    """Metres round the blocked stretch in which a detour is sought."""
    search_cells: int = 18_000
    finest_cell: float = 0.05
    narrow_cost: float = 4.0
    """What a metre costs extra with no gap at all. That falls to nothing at `wide_gap`."""
    wide_gap: float = 0.4
    tight_cost: float = 12.0
    """And where a cell's centre has less than `least_gap`, though another part of it may have more."""
    search_period: float = 0.5
    """Seconds between two searches, unless a detour has just become blocked."""
    shorter_by: float = 1.0
    """The cost in metres that a detour must save to replace one that is still open."""

    # A crowd counts as a narrow place, whose gap falls by the slope for each person near.
    crowd_time: float = 2.0
    crowd_width: float = 0.9
    crowd_speed: float = 0.8
    """People are taken at their forecast after so many seconds, blurred by metres, and count half at m/s."""
    crowd_gaps: tuple[float, float] = (0.65, 0.06)
    """With nobody near, and in the densest crowd."""
    crowd_slope: float = 0.18

    # The elastic band minimises its length, plus its squared curvature, plus an exponential of the gap.
    stiffness: float = 0.25
    repulsion: float = 3.0
    repulsion_range: float = 0.1
    band_step: float = 0.06
    """The most metres by which a point moves in one iteration."""
    band_iterations: tuple[int, int] = (10, 1)
    """For a new detour, and in each later cycle."""


@dataclass(frozen=True)
class ManoeuvreTuning:
    """The candidates, and their costs in seconds of lost time."""

    horizon: float = 4.5
    stride: float = 0.2
    """The metres at top speed between two samples of a rollout, which are 0.05 to 0.25 s apart."""
    shifts: tuple[float, ...] = (0.25, 0.5, 0.85, 1.3, 2.0)
    """Metres to either side of where the robot is, each with its entry of `angles`."""
    widest: float = 3.0
    """Metres from the line."""
    slowdowns: tuple[float, ...] = (0.65, 0.35, 0.0)
    durations: tuple[float, ...] = (0.8, 1.8, 3.0, 4.5)
    """A candidate drives at a share of the allowed speed for so many seconds, and then at all of it."""
    preview: float = 0.35
    """The time constant of the heading, in seconds."""
    angles: tuple[float, ...] = (0.12, 0.3, 0.55, 0.85, 1.2)
    """Radians to either side of the line's direction."""
    steepest: float = 0.8
    """The largest angle at which a manoeuvre returns to the line."""
    longest: float = 60.0
    """Seconds after which a manoeuvre that has not got back to the plan is given up."""
    notice_gap: float = 0.3
    """Manoeuvres begin when the plan comes within so many metres of a forecast's margin."""
    tried: int = 3
    """So many candidates are put to the verifier."""

    calm_time: float = 1.0
    """Seconds with nothing in the way, after which the last manoeuvre becomes the global plan."""

    urgencies: tuple[float, float, float] = (1.0, 1.6, 3.0)
    """What lost time weighs with ample time, with some, and when a deadline is near."""
    impatience: float = 3.0
    """Its weight grows by 1 in so many seconds without headway, so that the robot does not freeze."""
    headway: float = 0.5
    """That is as far as so many seconds at top speed."""
    longest_stall: float = 6.0
    """Seconds without it, after which a search seeks another way."""

    # The margin round a forecast, in metres and m/s. A walker's is 0.8 m after 2 s, where it stops growing.
    margin: float = 0.4
    standing_growth: float = 0.03
    walking_growth: float = 0.2
    walking_speed: float = 0.8
    firm_time: float = 2.0
    """Seconds for which a forecast is avoided firmly. Later ones weigh less and less."""
    fading_time: float = 1.0

    # How far someone may be from the forecast while the robot stops, in m/s and m/s².
    least_reach: float = 0.2
    velocity_error: float = 0.4
    walking_acceleration: float = 0.8
    commitment: float = 0.4
    """Seconds of a manoeuvre that are driven before a stop can begin."""

    ample_time: float = 30.0
    ample_spread: float = 1.6
    """With so many seconds to spare, margins are so many times as wide."""

    bearing_error: float = 0.3
    """Radians by which driving past an obstacle may turn out to be towards it."""
    full_approach: float = 0.4
    """The m/s towards an obstacle from which an approach has its full price."""
    overlap_price: float = 30.0
    """For a second and a metre of overlap with a forecast, whoever moves."""
    approach_price: float = 12.0
    """For a second of approach, at a forecast's very edge."""
    stopping_price: float = 80.0
    """The same during a stop."""
    intrusion_price: float = 2.5
    """The same for a robot that stands or drives away."""
    negligible: float = 0.02
    most_risk: float = 8.0
    """A risk that is not worth a manoeuvre, and one that is not worth a deadline."""
    contact_price: float = 300.0
    """For a second in contact with what stands still, or in breach of the spec."""
    tight_price: float = 40.0
    """For a second, times the squared lack of `tight_gap`, or of a condition's margin."""
    tight_gap: float = 0.2
    offset_price: float = 0.15
    """For a metre beside the line at the horizon, on top of the longer way."""
    returning: float = 4.0
    """The metres of the line over which that way is taken to return."""
    turn_price: float = 0.25
    """For a radian turned within the firm time."""
    reversing_price: float = 1.0
    change_price: float = 0.6
    """For a metre of mean distance from the last plan. It keeps the robot from dithering."""
    change_a_radian: float = 0.6
    """The metres that it counts as, if the robot makes for another direction."""


@dataclass(frozen=True)
class Patience:
    """The robot waits for a `share` of the extra seconds of the way round, and at most `longest`.

    A way round with no more than `least` extra seconds is taken at once.
    """

    least: float
    share: float
    longest: float


@dataclass(frozen=True)
class PatienceTuning:
    """How long a blocked way is waited for, in seconds."""

    tracked: Patience = Patience(least=3.0, share=1.0, longest=30.0)
    """For someone or something that has a track."""
    unmapped: Patience = Patience(least=6.0, share=0.5, longest=10.0)
    """For a thing that the map does not have, such as a box or a closed door."""
    unexplored: Patience = Patience(least=8.0, share=0.25, longest=5.0)
    """For a thing where there is no map, which is most likely a wall."""
    reserve: float = 8.0
    """The robot stops waiting when the way round has no more spare time than this."""
    search_period: float = 2.0
    notice_time: float = 10.0
    """For so long the status tells why a way round was taken."""
    standoff: float = 0.6
    """Metres before the obstacle at which it waits, so that others can get by."""


LINE, MANOEUVRE, PATIENCE = LineTuning(), ManoeuvreTuning(), PatienceTuning()
