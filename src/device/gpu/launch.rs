//! One dispatch of a kernel: its bindings, and the pipeline that runs it.

use std::num::NonZeroU64;

use super::kernels::Kernel;
use crate::problem::Precision;

/// Room for any `Params`, and the most that every adapter can bind.
pub(super) const PARAMS_BINDING: usize = 16 << 10;

/// A range of a buffer at one of a shader's `@binding`s.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Binding {
    pub slot: u32,
    pub writable: bool,
    pub buffer: wgpu::Buffer,
    pub offset: u64,
    pub size: u64,
}

impl Binding {
    pub fn whole(slot: u32, buffer: &wgpu::Buffer) -> Self {
        Self {
            slot,
            writable: false,
            buffer: buffer.clone(),
            offset: 0,
            size: buffer.size(),
        }
    }

    pub fn written(self) -> Self {
        Self {
            writable: true,
            ..self
        }
    }
}

pub(super) struct Launch<'a> {
    pub kernel: Kernel,
    pub d1: &'a [f64],
    pub bindings: Vec<Binding>,
    /// The integer fields of the kernel's `Params`, in order.
    pub fields: Vec<(&'static str, usize)>,
    pub scalars: &'a [f64],
    /// Integers that follow the scalars.
    pub records: Vec<usize>,
    /// Workgroups, and the layers of them along z.
    pub groups: [usize; 2],
    /// Roughly the scalars it loads and stores, to keep submissions short.
    pub traffic: usize,
}

impl Launch<'_> {
    /// Fails with the driver's message.
    pub fn compile(
        &self,
        device: &wgpu::Device,
        precision: Precision,
    ) -> Result<(wgpu::ComputePipeline, wgpu::BindGroupLayout), String> {
        let source = self.kernel.source(precision, self.d1);
        assert!(
            source
                .lines()
                .skip_while(|line| *line != "struct Params {")
                .filter_map(|line| line.trim().strip_suffix(": i32,"))
                .eq(self.fields.iter().map(|(name, _)| *name)),
            "the fields differ from the Params of {:?}",
            self.kernel
        );
        let entry = |binding, ty, has_dynamic_offset| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty,
                has_dynamic_offset,
                min_binding_size: None,
            },
            count: None,
        };
        let storage = self.bindings.iter().map(|binding| {
            entry(
                binding.slot,
                wgpu::BufferBindingType::Storage {
                    read_only: !binding.writable,
                },
                false,
            )
        });
        let entries: Vec<_> = storage
            .chain([entry(0, wgpu::BufferBindingType::Uniform, true)])
            .collect();
        let layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &entries,
        });
        let descriptor = wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(source.into()),
        };
        let mut checks = wgpu::ShaderRuntimeChecks::checked();
        checks.force_loop_bounding = false;
        // SAFETY: every loop counts up to a bound. Buffer accesses stay checked.
        let module = unsafe { device.create_shader_module_trusted(descriptor, checks) };
        let messages = pollster::block_on(module.get_compilation_info()).messages;
        if let Some(error) = messages
            .iter()
            .find(|message| message.message_type == wgpu::CompilationMessageType::Error)
        {
            return Err(error.message.clone());
        }
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(
                &device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                    label: None,
                    bind_group_layouts: &[Some(&layout)],
                    immediate_size: 0,
                }),
            ),
            module: &module,
            entry_point: Some("main"),
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        });
        Ok((pipeline, layout))
    }
}

pub(super) fn bind_group(
    device: &wgpu::Device,
    layout: &wgpu::BindGroupLayout,
    bindings: &[Binding],
    params: &wgpu::Buffer,
) -> wgpu::BindGroup {
    let params = Binding {
        size: PARAMS_BINDING as u64,
        ..Binding::whole(0, params)
    };
    let entries: Vec<_> = (bindings.iter().chain([&params]))
        .map(
            |Binding {
                 slot,
                 buffer,
                 offset,
                 size,
                 ..
             }| wgpu::BindGroupEntry {
                binding: *slot,
                resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                    buffer,
                    offset: *offset,
                    size: NonZeroU64::new(*size),
                }),
            },
        )
        .collect();
    device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout,
        entries: &entries,
    })
}
