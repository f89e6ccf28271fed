{# The vectors of a step. In a Jacobi sweep, `damping` is the system's loss. #}
@group(0) @binding(2) var<storage, read> current: array<quad>;
@group(0) @binding(3) var<storage, read_write> next: array<quad>;
{% for k in range(forces) %}
@group(0) @binding({{ 4 + k }}) var<storage, read> force{{ k }}: array<quad>;
{% endfor %}
{% for k in range(filters) %}
@group(0) @binding({{ 6 + k }}) var<storage, read_write> filter{{ k }}: array<quad>;
{% endfor %}
{% if damped %}
@group(0) @binding(8) var<storage, read> damping: array<quad>;
{% endif %}
{% if relaxes %}
@group(0) @binding(10) var<storage, read> jacobi: array<quad>;
{% endif %}
