//! The settings that every kind of chart has.

/// The size, the texts and the axes of a chart. The texts may hold any characters.
#[derive(Debug, Clone)]
pub struct Figure {
    /// The width and the height, in pixels of 1/96 inch.
    pub size: [u32; 2],
    /// The title above the chart.
    pub title: String,
    /// The heading of the legend.
    pub legend: String,
    /// The horizontal axis and the vertical axis.
    pub axes: [AxisOptions; 2],
}

impl Default for Figure {
    fn default() -> Self {
        Self { size: [760, 480], title: String::new(), legend: String::new(), axes: <_>::default() }
    }
}

/// The settings of one axis.
#[derive(Debug, Clone, Default)]
pub struct AxisOptions {
    /// The label beside the axis.
    pub label: String,
    /// Whether the scale is logarithmic. All values and limits must then be positive.
    pub is_logarithmic: bool,
    /// The least and the largest value that are shown. By default the axis fits the values.
    pub limits: Option<[f64; 2]>,
    /// The names of the categories, if the values on this axis are their indices.
    pub categories: Vec<String>,
}
