"""The attributes by which filterpy's filters are tuned, each with what takes its place here."""

from .._base.unread import Unread

_IN_THE_MODEL = "give it as {}; to change it later, make it a function of a parameter, and assign flt.params[name]"
_DYNAMICS = _IN_THE_MODEL.format("the f of the model's Discrete(f, Q)")
_SENSOR = _IN_THE_MODEL.format("the h of the model's Sensor(h, R)")
_ANGLES = "list the components that wrap as angles= of the Model or the Sensor"


class FilterpyNames:
    F = Unread(_DYNAMICS)
    fx = Unread(_DYNAMICS)
    H = Unread(_SENSOR)
    hx = Unread(_SENSOR)
    Q = Unread(_IN_THE_MODEL.format("the Q of the model's Discrete(f, Q)"))
    R = Unread("pass R= to update() or filter(), or " + _IN_THE_MODEL.format("the R of the model's Sensor(h, R)"))
    B = Unread("let the model's f take the input, as in Discrete(lambda x, u: F @ x + B @ u)")
    M = Unread("give the chances of switching modes as the transition of InteractingMultipleModel")
    mu = Unread("assign the probabilities of an InteractingMultipleModel")
    alpha = Unread("build the filter with fading=AdaptiveFading(), or, for unscented sigma points, with alpha=")
    points_fn = Unread("build an UnscentedKalmanFilter with alpha=, beta= and kappa=")
    residual_x = Unread(_ANGLES)
    residual_z = Unread(_ANGLES)
    x_mean = Unread(_ANGLES)
    z_mean = Unread(_ANGLES)
