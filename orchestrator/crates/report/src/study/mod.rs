//! A *study*: the results of one topology under each combination of some keys' values.

mod axis;
mod csv;
mod plot;

use std::path::PathBuf;

use pulse_text::{printable, table};
use serde::{Serialize, Serializer};

use crate::figures::{FigureTallies, FigureTally};

/// Each varied key with its value, as the user wrote them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Varied(pub Vec<(String, String)>);

impl Varied {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// As in `line (nodes=4, drift=0)`.
    pub fn title(&self, name: &str) -> String {
        if self.is_empty() { name.to_owned() } else { format!("{name} ({})", self.words()) }
    }

    fn words(&self) -> String {
        let pairs: Vec<_> = self.0.iter().map(|(key, value)| format!("{key}={value}")).collect();
        pairs.join(", ")
    }
}

impl Serialize for Varied {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

/// What came of one combination.
pub(crate) struct Row<'a> {
    /// The file that was changed.
    pub topology: String,
    pub varied: &'a Varied,
    /// The columns that count verdicts. Every row has the same.
    pub outcome: Vec<(&'static str, String)>,
    pub has_failed: bool,
    pub tallies: &'a FigureTallies,
    /// The page or file that says more.
    pub link: Option<PathBuf>,
}

pub(crate) struct Study<'a>(pub Vec<Row<'a>>);

/// What `study.html` shows.
#[derive(Serialize)]
pub(crate) struct StudyView {
    head: Vec<String>,
    rows: Vec<RowView>,
    sections: Vec<plot::Section>,
}

#[derive(Serialize)]
struct RowView {
    cells: Vec<String>,
    link: Option<PathBuf>,
}

impl Study<'_> {
    pub(crate) const CSV_FILE: &'static str = "summary.csv";

    /// What tells a row from the others: its file, if there are several, and its varied values.
    fn coordinates(&self) -> Vec<Varied> {
        let has_several = self.0.iter().any(|row| row.topology != self.0[0].topology);
        let of_row = |row: &Row<'_>| {
            let file = has_several.then(|| ("topology".to_owned(), row.topology.clone()));
            Varied(file.into_iter().chain(row.varied.0.iter().cloned()).collect())
        };
        self.0.iter().map(of_row).collect()
    }

    /// One tally of each figure that some row has, with those on inner workings last.
    fn figures(&self) -> Vec<&FigureTally> {
        let mut figures: Vec<&FigureTally> = Vec::new();
        for figure in self.0.iter().flat_map(|row| &row.tallies.figures) {
            if figures.iter().all(|known| known.bound.name != figure.bound.name) {
                figures.push(figure);
            }
        }
        figures.sort_by_key(|figure| figure.is_internal());
        figures
    }

    /// Inner workings stay in the background, unless a run failed on them.
    fn is_prominent(&self, figure: &FigureTally) -> bool {
        let mut tallies = self.0.iter().filter_map(|row| row.tallies.named(figure.bound.name));
        !figure.is_internal() || tallies.any(|tally| tally.missed > 0)
    }

    /// The head, and then the cells of each combination. Empty if there is none.
    pub(crate) fn table(&self) -> Vec<Vec<String>> {
        let coordinates = self.coordinates();
        let Some((first, keys)) = self.0.first().zip(coordinates.first()) else { return vec![] };
        let mut figures = self.figures();
        figures.retain(|figure| self.is_prominent(figure));
        let head = (keys.0.iter().map(|(key, _)| key.clone()))
            .chain(first.outcome.iter().map(|(column, _)| column.replace('_', " ")))
            .chain(figures.iter().map(|figure| heading(figure)));
        let cells = |(row, values): (&Row<'_>, &Varied)| {
            let of_figure = |figure: &&FigureTally| {
                let tally = row.tallies.named(figure.bound.name);
                tally.map_or("-".to_owned(), FigureTally::against_bound)
            };
            (values.0.iter().map(|(_, value)| value.clone()))
                .chain(row.outcome.iter().map(|(_, count)| count.clone()))
                .chain(figures.iter().map(of_figure))
                .collect::<Vec<_>>()
        };
        let rows = [head.collect()].into_iter().chain(self.0.iter().zip(&coordinates).map(cells));
        rows.map(|row| row.iter().map(|cell| printable(cell)).collect()).collect()
    }

    pub(crate) fn to_text(&self) -> String {
        table(&self.table(), "")
    }

    pub(crate) fn view(&self) -> StudyView {
        let mut table = self.table().into_iter();
        let head = table.next().unwrap_or_default();
        let rows = table.zip(&self.0).map(|(cells, row)| RowView { cells, link: row.link.clone() });
        StudyView { head, rows: rows.collect(), sections: plot::sections(self) }
    }
}

/// As in `skew (ms)`.
fn heading(figure: &FigureTally) -> String {
    let unit = figure.unit().map(|unit| format!(" ({unit})")).unwrap_or_default();
    format!("{}{unit}", figure.name())
}
