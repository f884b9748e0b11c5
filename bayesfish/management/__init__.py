"""Forecasts, risks, searches and analyses made from fits."""
