"""What can be read off a plot."""

import io

import numpy as np


def texts(ax):
    return [each.get_text() for each in ax.texts]


def inside_the_figure(figure, artists):
    figure.savefig(io.BytesIO())
    corners = np.concatenate([each.get_window_extent().get_points() for each in artists])
    return (corners >= 0).all() and (corners <= figure.bbox.size).all()


def numbers_at_risk(ax):
    ax.figure.draw_without_rendering()
    return {each.xy[0]: int(each.get_text()) for each in ax.texts if each.xycoords[0] == "data"}
