//! Surfaces of triangles, from STL, OBJ or PLY.

use std::collections::HashMap;
use std::fmt::Write;

use ply_rs_bw::parser::Parser;
use ply_rs_bw::ply::{DefaultElement, Property};

use super::stl;
use super::text::decode;
use crate::error::{Error, Result, refuse};
use crate::problem::Point;

#[derive(Debug, Default)]
pub(crate) struct Mesh {
    pub triangles: Vec<[Point; 3]>,
    /// Runs of triangles: the first of each, and its material and then its group or solid.
    pub runs: Vec<(usize, Vec<String>)>,
}

/// The format is known by the contents.
pub(crate) fn read(bytes: &[u8]) -> Result<Mesh> {
    let starts_a_vertex = |line: &str| line.split_whitespace().next() == Some("v");
    let mesh = match decode(bytes) {
        _ if bytes.starts_with(b"ply") => ply(bytes)?,
        Ok(text) if !stl::is_binary(bytes) && text.split(['\n', '\r']).any(starts_a_vertex) => {
            obj(&text)?
        }
        _ => {
            let (triangles, solids) = stl::read(bytes)?;
            let runs = solids
                .into_iter()
                .map(|(first, name)| {
                    (
                        first,
                        Vec::from_iter(Some(name).filter(|it| !it.is_empty())),
                    )
                })
                .collect();
            Mesh { triangles, runs }
        }
    };
    if mesh.triangles.is_empty() {
        refuse!("it holds no face; points and lines make no surface");
    }
    Ok(mesh)
}

impl Mesh {
    /// It need not be convex.
    fn add_polygon(&mut self, vertices: &[Point], indices: &[u32]) -> Result<()> {
        let corner = |&index: &u32| match vertices.get(index as usize) {
            Some(corner) if corner.iter().all(|x| x.abs() < 1e60) => Ok(*corner),
            Some(corner) => {
                refuse!("a face has the corner {corner:?}, which is not finite or too large")
            }
            None => refuse!(
                "a face uses vertex {index}, but there are only {}",
                vertices.len()
            ),
        };
        let corners = indices.iter().map(corner).collect::<Result<Vec<Point>>>()?;
        let (mut flat, mut ears) = (Vec::new(), Vec::<u32>::new());
        if let [a, b, c] = corners[..] {
            self.triangles.push([a, b, c]);
        } else if earcut::utils3d::project3d_to_2d(&corners, corners.len(), &mut flat) {
            earcut::Earcut::new().earcut(flat, &[], &mut ears);
            let ears = ears.as_chunks::<3>().0.iter();
            self.triangles
                .extend(ears.map(|ear| ear.map(|index| corners[index as usize])));
        }
        Ok(())
    }
}

fn obj(text: &str) -> Result<Mesh> {
    // Only the materials' names matter, so no library of them is needed, and nor are textures.
    let (mut plain, mut materials) = (String::from("mtllib names\n"), Vec::new());
    let text = text.replace("\r\n", "\n").replace("\\\n", " ");
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        let mut words = line
            .split_whitespace()
            .take_while(|word| !word.starts_with('#'));
        let (keyword, rest) = (words.next().unwrap_or_default(), Vec::from_iter(words));
        let rest = match keyword {
            "v" if rest.len() < 3 || rest[..3].iter().any(|word| word.parse::<f64>().is_err()) => {
                refuse!("line {number}: a vertex has three numbers, with decimal points")
            }
            "v" => rest[..3].join(" "),
            "f" if rest.len() < 3 => refuse!("line {number}: a face has at least three corners"),
            "f" => Vec::from_iter(rest.iter().filter_map(|word| word.split('/').next())).join(" "),
            "usemtl" if rest.is_empty() => "none".into(),
            "usemtl" | "g" | "o" => rest.join(" "),
            "curv" | "surf" => {
                refuse!("line {number}: free-form surfaces are not read; export them as polygons")
            }
            _ => continue,
        };
        writeln!(plain, "{keyword} {rest}").expect("a string grows");
        if keyword == "usemtl" && !materials.contains(&rest) {
            materials.push(rest);
        }
    }
    let library = |_: &std::path::Path| {
        let numbers = HashMap::from_iter(materials.iter().cloned().zip(0..));
        Ok((vec![tobj::Material::default(); materials.len()], numbers))
    };
    let (models, _) = tobj::load_obj_buf(
        &mut plain.as_bytes(),
        &tobj::LoadOptions::default(),
        library,
    )
    .map_err(|cause| Error::Input(format!("it is no OBJ file that can be read: {cause}")))?;
    let mut mesh = Mesh::default();
    for tobj::Model { mesh: own, name } in models {
        let material = own.material_id.map(|id| materials[id].clone());
        let group = Some(name).filter(|name| name != "unnamed_object");
        mesh.runs.push((
            mesh.triangles.len(),
            material.into_iter().chain(group).collect(),
        ));
        let (mut rest, mut counts) = (&own.indices[..], own.face_arities.iter());
        while let Some((face, after)) =
            rest.split_at_checked(counts.next().map_or(3, |&it| it as usize))
        {
            mesh.add_polygon(own.positions.as_chunks().0, face)?;
            rest = after;
        }
    }
    Ok(mesh)
}

fn ply(mut bytes: &[u8]) -> Result<Mesh> {
    let (parser, size) = (Parser::<DefaultElement>::new(), bytes.len());
    let unreadable = |cause| Error::Input(format!("it is no PLY file that can be read: {cause}"));
    let header = parser.read_ply_header(&mut { bytes }).map_err(unreadable)?;
    if let Some(element) = header.elements.values().find(|it| it.count > size) {
        refuse!(
            "it is truncated: it states {} of `{}` in {size} bytes",
            element.count,
            element.name
        );
    }
    let file = parser.read_ply(&mut bytes).map_err(unreadable)?;
    let elements = |name: &str| file.payload.get(name).into_iter().flatten();
    let vertex = |vertex: &DefaultElement| {
        let coordinate = |name: &str| match vertex.get(name)? {
            &Property::Double(value) => Some(value),
            other => other.to_f32_lossy().map(f64::from),
        };
        Some([coordinate("x")?, coordinate("y")?, coordinate("z")?])
    };
    let Some(vertices) = elements("vertex")
        .map(vertex)
        .collect::<Option<Vec<Point>>>()
    else {
        refuse!("its vertices need the properties x, y and z");
    };
    let mut mesh = Mesh::default();
    for face in elements("face") {
        let list = face.get("vertex_indices").or(face.get("vertex_index"));
        let Some(indices) = list.and_then(Property::to_u32_list) else {
            refuse!("its faces need a list `vertex_indices`, counted from 0");
        };
        mesh.add_polygon(&vertices, &indices)?;
    }
    Ok(mesh)
}
