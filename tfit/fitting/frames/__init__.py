"""Fitting the many frames of a series with a few models.

Start at `frames.Frames`. A frame goes through these, and leaves at the first that gives it a fit:

1. `watched`, `outline`: a model is tried only if the frame shows nothing new outside its windows.
2. A frame that is like one which has been diagnosed gets a `Brief`, and no diagnostics of its own. That one is an
   imitation for a clean frame (`quick`, `basis`, `screen`), and a frame of the series for a real one (`anchors`,
   `tangent`, `likeness`). `setup` has prepared both.
3. `general`, `minima`, `suitability`: the solver fits it with the model, which must have the terms that it needs.
4. Otherwise it is searched as a single spectrum is, and `choose` may keep its model (`models`) for later frames.
"""
