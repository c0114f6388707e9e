//! Draws the charts of mordell as SVG, PNG or PDF: scatter plots, lines, bars, histograms and heat
//! maps.
//!
//! This crate writes the SVG itself, because charting libraries write an element for each point. It
//! keeps one point for every few pixels, in one path for each group, so that a chart of a million
//! points is still a small file. resvg and svg2pdf convert that SVG to the other formats.

mod axis;
mod canvas;
mod charts;
mod figure;
mod font;
mod picture;
mod ticks;

pub use charts::{
    Background, MAX_GROUPS, Point, Points, bars, heat_map, histogram, lines, scatter,
};
pub use figure::{AxisOptions, Figure};
pub use picture::{Format, Picture};
