"""Loops that formulas cannot express, each generated for the shape that it will run on."""
