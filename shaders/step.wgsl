{% include "prelude" %}
// One time step over the interiors of some panels, fused with the filter (`Step` and `Interior` give the formulas).
//
// An invocation owns a tile of rows × quads, and marches it through the slabs.
// scalars[0] = (a, b, c, 0), scalars[1] = the forces' factors, scalars[2 + k] = filter k's weights.
{# `at(buffer, array, [slabs, rows, entries])` is the quad at that offset from the tile's corner.
   It names registers, which `window_*` then load once and pass from slab to slab. #}

// Some slabs of a panel.
struct Piece {
    first_group: i32,
    origin: i32,
    slabs: i32,
    rows: i32,
    pitch: i32,
    march: i32,
    strip: i32,
    coefficients_start: i32,
    coefficients_stride: i32,
    @size(12) tables: i32,
}

struct Params {
    piece_count: i32,
    current_stride: i32,
    next_stride: i32,
    force0_stride: i32,
    force1_stride: i32,
    filter0_stride: i32,
    filter1_stride: i32,
    @align(128) scalars: array<quad, 4>,
    pieces: array<Piece, {{ most_pieces }}>,
}

// Each piece's per-node arrays (weight, edges, mixed), then its tables.
@group(0) @binding(1) var<storage, read> coefficients: array<quad>;
{% include "step_bindings" %}

{% set width = 2 * radius + 1 %}
{% macro tap(coefficient, offset) %}
        {
            let coefficient = {{ coefficient }};
            {% for c in range(columns) %}
            lu{{ c }} += coefficient * ({{ at("current", c, offset) }} - u{{ c }});
            {% endfor %}
        }
{% endmacro %}

{% set tile %}
{% for r in range(tile_rows) %}{% for q in range(tile_quads) %}
{% set here = [0, r, 4 * q] %}
    if row + {{ r }} < rows && x + {{ q }} < pitch {
        let entry = i + {{ r }} * pitch + {{ q }};
        {% for c in range(columns) %}
        let u{{ c }} = {{ at("current", c, here) }};
        var lu{{ c }} = quad();
        {% endfor %}
    {% if separable %}
        {% set along = ["slab_tap", "row" ~ r ~ "_tap", "quad" ~ q ~ "_tap"] %}
        {% for axis in axes %}
            {% for c in range(columns) %}
        lu{{ c }} += {{ along[axis] }}{{ radius }} * u{{ c }};
            {% endfor %}
            {% for d in offsets %}
{{ tap(along[axis] ~ (radius + d), moved(here, axis, d)) }}
            {% endfor %}
        {% endfor %}
    {% else %}
        {% for axis in axes %}
            {% set first_edge = loop.index0 * radius %}
            {% for d in range(1, radius + 1) %}
{{ tap(at("coefficients", first_edge + d, here), moved(here, axis, d)) }}
{{ tap(at("coefficients", first_edge + d, moved(here, axis, -d)), moved(here, axis, -d)) }}
            {% endfor %}
        {% endfor %}
        {% for pair in pairs %}
            {% set b = (axes | length) * radius + loop.index %}
            {% for p in offsets %}{% for s in offsets %}
                {% set sum = at("coefficients", b, moved(here, pair[0], p)) ~ " + " ~ at("coefficients", b, moved(here, pair[1], s)) %}
{{ tap("(" ~ d1[radius + p] * d1[radius + s] ~ ") * (" ~ sum ~ ")", moved(moved(here, pair[0], p), pair[1], s)) }}
            {% endfor %}{% endfor %}
        {% endfor %}
    {% endif %}
        let operator_factor = factors.z{% if weighted %} * {{ at("coefficients", 0, here) }}{% endif %};
        {% if damped %}
        let loss = damping[entry];
        {% endif %}
        {% for c in range(columns) %}
        {% with own_column = "column + " ~ c, level_now = "u" ~ c, pull = "operator_factor * lu" ~ c %}{% include "step_update" %}{% endwith %}
        {% endfor %}
    }
{% endfor %}{% endfor %}
{% endset %}

// The index counts single entries.
fn table(tables: i32, index: i32) -> real {
    return coefficients[tables + (index >> 2u)][index & 3];
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    var found = 0;
    while found + 1 < params.piece_count && flat_group(group) >= params.pieces[found + 1].first_group {
        found++;
    }
    let piece = params.pieces[found];
    let id = (flat_group(group) - piece.first_group) * WORKGROUP + i32(lane);
    {% for name in ["rows", "pitch", "march", "strip", "coefficients_start", "coefficients_stride", "tables"] %}
    let {{ name }} = piece.{{ name }};
    {% endfor %}
    let start = 0;
    let end = piece.slabs;
{% include "step_tile" %}
    let current_start = column * current_stride;
    {% if separable %}
    // The tables along a row come tap by tap; those across rows and slabs index by index.
    let row_tables = {{ 4 * width }} * pitch;
    let slab_tables = row_tables + {{ width }} * rows;
    {% for d in range(width) %}
        {% for q in range(tile_quads) %}
    let quad{{ q }}_tap{{ d }} = coefficients[tables + {{ d }} * pitch + x + {{ q }}];
        {% endfor %}
        {% for r in range(tile_rows) if 1 in axes %}
    let row{{ r }}_tap{{ d }} = table(tables, row_tables + (row + {{ r }}) * {{ width }} + {{ d }});
        {% endfor %}
    {% endfor %}
    {% endif %}

    var i = piece.origin + first_slab * slab_stride + row * pitch + x;
{{ window_fill() }}
    for (var slab = first_slab; slab < end_slab; slab++) {
        {% for d in range(width) if separable %}
        let slab_tap{{ d }} = table(tables, slab_tables + slab * {{ width }} + {{ d }});
        {% endfor %}
{{ window_load() }}
{{ tile }}
{{ window_shift() }}
        i += slab_stride;
    }
}
