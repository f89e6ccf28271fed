//! A domain of kind `"mesh"`, `[[obstacle]]`, `[[panel]]` and `boundary.surface`.

use super::body::Body;
use super::{Facets, Obstacle, Part, Walls, facets, overlap};
use crate::error::{Result, refuse};
use crate::number::short;
use crate::problem::geometry::boundary::{self, SIDES};
use crate::problem::geometry::extent::Extent;
use crate::problem::geometry::impedance::Surroundings;
use crate::problem::geometry::positions::distance;
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::keys::wording::list;
use crate::problem::{Boundary, Condition, Domain, Point, Wall};

/// A room this long is more likely in millimetres.
const LONGEST_ROOM: f64 = 500.0;
/// A panel reaches this much farther, over the domain's size, so that it holds a wall on its face.
const PANEL_MARGIN: f64 = 1e-6;

/// The mesh of `[domain]`, and the box around it.
pub(crate) fn room(table: &Table) -> Result<(Facets, Domain)> {
    table.allow(&[&["kind"][..], &facets::KEYS].concat())?;
    let facets = Facets::parse(table)?;
    let [min, max] = facets.bounds;
    let sides = [0, 1, 2].map(|k| max[k] - min[k]);
    let longest = sides.into_iter().fold(1e-30, f64::max);
    if sides.iter().any(|&side| side < 1e-6 * longest) {
        refuse!("domain.file: the mesh is flat, so it has no inside");
    }
    if longest > LONGEST_ROOM && !table.has("scale") {
        table.inputs.warn(format!(
            "domain.file: the mesh is {} long; if it is in millimetres, set `scale = 0.001`, and otherwise `scale = 1`",
            short(longest)
        ));
    }
    Ok((facets, Domain::Box { min, max }))
}

/// A wall's impedance, and whether it is soft.
type Finish = (Option<Wall>, bool);

struct Reader<'a> {
    boundary: &'a mut Boundary,
    surroundings: &'a Surroundings<'a>,
    /// `boundary.surface`.
    surfaces: Vec<(String, Finish)>,
    parts: Vec<Part>,
}

impl Reader<'_> {
    fn finish(&mut self, entry: &Entry) -> Result<Finish> {
        let (condition, impedance) = boundary::wall(entry, self.surroundings)?;
        if condition == Condition::Absorbing {
            return Err(entry.error("only a side of a box can be `absorbing`; { absorption = 1 } takes all that meets a wall head on"));
        }
        let all = &mut self.boundary.impedances.0;
        let wall = impedance.is_some().then_some(Wall::Shaped(all.len()));
        all.extend(wall.zip(impedance));
        Ok((wall, condition == Condition::Dirichlet))
    }

    /// Its first name that `boundary.surface` has decides over `usual`.
    fn add(&mut self, label: String, names: Vec<String>, usual: Finish, is_stated: bool) -> usize {
        let named = |name: &String| {
            self.surfaces
                .iter()
                .find(|it| it.0.eq_ignore_ascii_case(name))
        };
        let (wall, is_soft) = names.iter().find_map(named).map_or(usual, |it| it.1);
        self.parts.push(Part {
            label,
            names,
            wall,
            is_soft,
            is_stated,
        });
        self.parts.len() - 1
    }

    fn add_mesh(&mut self, facets: &mut Facets, owner: &str, name: &[String], usual: Finish) {
        facets.first_part = self.parts.len();
        for own in &facets.names {
            let label = own
                .first()
                .map_or(owner.into(), |it| format!("`{it}` of {owner}"));
            self.add(label, [own, name].concat(), usual, facets.names.len() == 1);
        }
    }

    /// An obstacle's or a panel's label, name and finish.
    fn heading(&mut self, table: &Table) -> Result<(String, Vec<String>, Finish)> {
        let name = table.optional("name", Entry::text)?;
        let finish = table.optional("wall", |wall| self.finish(wall))?;
        let label = name.map_or(table.key.clone(), |name| {
            format!("{} (`{name}`)", table.key)
        });
        Ok((
            label,
            Vec::from_iter(name.map(String::from)),
            finish.unwrap_or_default(),
        ))
    }

    /// The sides of a room's box are mirrors wherever its own walls lie in them.
    fn add_room(&mut self, table: &Table, room: &mut Facets) -> Result<()> {
        if let Some(entry) = SIDES
            .as_flattened()
            .as_flattened()
            .iter()
            .find_map(|side| table.get(side))
        {
            return Err(entry
                .error("a mesh has no sides; use boundary.all, boundary.surface or a [[panel]]"));
        }
        if self.boundary.outer == Condition::Absorbing {
            refuse!(
                "boundary.all: a mesh cannot be `absorbing`; for a body in the open, put it in a box as an [[obstacle]]"
            );
        }
        let all = (
            self.parts[0].wall,
            self.boundary.outer == Condition::Dirichlet,
        );
        self.parts
            .iter_mut()
            .for_each(|side| (side.names, side.wall) = (Vec::new(), None));
        self.boundary.sides = [[Condition::Neumann; 2]; 3];
        self.add_mesh(room, "the room", &[], all);
        Ok(())
    }

    /// Returns whether it has a panel. A soft side with one is a mirror under soft walls.
    fn line_side(
        &mut self,
        side: [Point; 2],
        axis: usize,
        end: usize,
        panels: &[([Point; 2], usize)],
    ) -> bool {
        let condition = &mut self.boundary.sides[axis][end];
        let has_panel =
            *condition != Condition::Absorbing && panels.iter().any(|it| overlap(it.0, side));
        if has_panel && *condition == Condition::Dirichlet {
            (*condition, self.parts[2 * axis + end].is_soft) = (Condition::Neumann, true);
        }
        has_panel
    }
}

/// None where the problem has only plain sides. It changes `boundary` to suit.
pub(crate) fn parse(
    top: &Table,
    (domain, extent): (&Domain, &Extent),
    mut room: Option<Facets>,
    boundary: &mut Boundary,
    surroundings: &Surroundings,
) -> Result<Option<Walls>> {
    let (table, dim) = (top.table("boundary")?, extent.dim);
    let (obstacles, panels, surfaces) = (
        top.tables("obstacle")?,
        top.tables("panel")?,
        table.table("surface")?,
    );
    let driven = Vec::from_iter(
        top.tables("source")?
            .iter()
            .filter_map(|it| it.get("surface")),
    );
    if room.is_none()
        && obstacles.len() + panels.len() + driven.len() == 0
        && surfaces.entries.is_none()
    {
        return Ok(None);
    }
    let (&Domain::Box { min, max }, false) = (domain, top.table("domain")?.has("hole")) else {
        refuse!(
            "domain: obstacles, panels and vibrating walls need a box with no holes, or a mesh"
        );
    };
    let mut reader = Reader {
        boundary,
        surroundings,
        surfaces: Vec::new(),
        parts: Vec::new(),
    };
    for (axis, end) in (0..6).map(|side| (side / 2, side % 2)) {
        let (name, wall) = (SIDES[axis][end][0], Wall::Side { axis, end });
        let finish = (reader.boundary.impedances.has(wall).then_some(wall), false);
        reader.add(
            format!("the side {name}"),
            Vec::from_iter((axis < dim).then(|| name.into())),
            finish,
            false,
        );
    }
    for name in surfaces.entries.into_iter().flat_map(toml::Table::keys) {
        let finish = reader.finish(&surfaces.require(name)?)?;
        reader.surfaces.push((name.clone(), finish));
    }
    if let Some(room) = &mut room {
        reader.add_room(&table, room)?;
    }
    let obstacle = |table: &Table| {
        let mut body = Body::parse(table, extent, [min, max])?;
        let ((label, name, finish), part) = (reader.heading(table)?, reader.parts.len());
        match &mut body {
            Body::Mesh(facets, _) => reader.add_mesh(facets, &label, &name, finish),
            _ => drop(reader.add(label.clone(), name, finish, true)),
        }
        Ok(Obstacle { label, body, part })
    };
    let obstacles = obstacles.iter().map(obstacle).collect::<Result<_>>()?;
    let panel = |table: &Table| {
        table.allow(&["min", "max", "wall", "name"])?;
        let (low, high) = (
            table.require("min")?.point(dim)?,
            table.require("max")?.point(dim)?,
        );
        if (0..dim).any(|k| low[k] > high[k]) {
            refuse!(
                "{}: `max` must not be less than `min` along any axis",
                table.key
            );
        }
        let ((label, name, finish), margin) =
            (reader.heading(table)?, PANEL_MARGIN * distance(min, max));
        Ok((
            [low.map(|x| x - margin), high.map(|x| x + margin)],
            reader.add(label, name, finish, true),
        ))
    };
    let panels: Vec<_> = panels.iter().map(panel).collect::<Result<_>>()?;
    let mut is_lined = [[false; 2]; 3];
    for (axis, end) in (0..2 * dim).map(|side| (side / 2, side % 2)) {
        let mut side = [min, max];
        side[1 - end][axis] = side[end][axis];
        let has_panel = reader.line_side(side, axis, end, &panels);
        let part = &reader.parts[2 * axis + end];
        let is_driven = driven
            .iter()
            .any(|it| it.text().is_ok_and(|name| part.is_named(name)));
        is_lined[axis][end] = reader.boundary.sides[axis][end] == Condition::Neumann
            && (has_panel || is_driven || room.is_some() || part.wall.is_some());
    }
    let Reader {
        parts,
        boundary,
        surfaces: stated,
        ..
    } = reader;
    boundary
        .impedances
        .0
        .retain(|it| parts.iter().any(|part| part.wall == Some(it.0)));
    let walls = Walls {
        dim,
        domain: [min, max],
        parts,
        room,
        obstacles,
        panels,
        is_lined,
    };
    for (name, _) in &stated {
        walls.named(&surfaces.require(name)?, name, 6)?;
    }
    Ok(Some(walls))
}

impl Walls {
    /// The parts of this name, from `first` on. Refuses a name that none has.
    fn named(&self, entry: &Entry, name: &str, first: usize) -> Result<Vec<usize>> {
        const MOST_LISTED: usize = 30;
        let found =
            Vec::from_iter((first..self.parts.len()).filter(|&it| self.parts[it].is_named(name)));
        let mut known = Vec::from_iter(
            self.parts[first..]
                .iter()
                .flat_map(|it| &it.names)
                .map(String::as_str),
        );
        known.sort_unstable();
        known.dedup();
        known.truncate(MOST_LISTED);
        match (&found[..], &known[..]) {
            ([], []) => Err(entry.error(format_args!(
                "nothing is named `{name}`: no mesh has materials or groups"
            ))),
            ([], _) => Err(entry.error(format_args!(
                "nothing is named `{name}`; expected {}",
                list(&known)
            ))),
            _ => Ok(found),
        }
    }

    /// The parts that a source's `surface` names.
    pub(in crate::problem) fn driven(&self, surface: &Entry) -> Result<Vec<usize>> {
        let parts = self.named(surface, surface.text()?, 0)?;
        let is_still = |&&part: &&usize| {
            self.parts[part].is_soft || part < 6 && !self.is_lined[part / 2][part % 2]
        };
        match parts.iter().find(is_still) {
            Some(&part) => Err(surface.error(format_args!(
                "{} cannot vibrate, as it is soft or open; make it `neumann`, or give it an impedance",
                self.parts[part].label
            ))),
            None => Ok(parts),
        }
    }
}
