//! Records launches, submits them in bounded batches, and reads results back.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::Duration;

use wgpu::BufferUsages as Usage;

use super::kernels::{GROUPS_ACROSS, Kernel, SCALARS_OFFSET};
use super::launch::{Binding, Launch, PARAMS_BINDING, bind_group};
use super::shape::Profile;
use super::{Fault, decode, encode};
use crate::device::Pending;
use crate::error::{Error, Result};
use crate::problem::Precision;

const PARAMS_ALIGN: usize = 256;
const PARAMS_BYTES: usize = 1 << 20;
const MOST_LAUNCHES: usize = 1024;
/// The most bytes that cross to or from the host at once.
pub(super) const TRANSFER_BYTES: usize = 4 << 20;
const OUT_OF_MEMORY: &str = "the GPU is out of memory: set solver.memory_gb to what it has, use a coarser grid, or choose the device \"cpu\"";
/// The tally's room at the start of a read-back, which keeps the values after it aligned.
const TALLY_BYTES: usize = 8;
/// Room for the sums of one launch, for each invocation of a workgroup.
const LANE_BYTES: usize = 256 << 10;
/// Submissions take about a tenth of a second, so a device this late has hung.
const PATIENCE: Duration = Duration::from_secs(600);

/// Where a reduction's partial sums belong: `groups` of them for each entry of a block of the result.
pub(super) struct Reduction {
    pub groups: usize,
    pub modes: std::ops::Range<usize>,
    pub columns: std::ops::Range<usize>,
    pub result_rows: usize,
}

struct Command {
    pipeline: wgpu::ComputePipeline,
    bind_group: wgpu::BindGroup,
    params_offset: u32,
    groups: [usize; 2],
}

pub(super) struct Queue {
    device: wgpu::Device,
    queue: wgpu::Queue,
    precision: Precision,
    profile: Profile,
    failure: Arc<OnceLock<String>>,
    pub fault: Option<Fault>,
    pipelines: HashMap<Kernel, (wgpu::ComputePipeline, wgpu::BindGroupLayout)>,
    /// Emptied at each submission, as a bind group keeps its buffers alive.
    bind_groups: HashMap<(Kernel, Vec<Binding>), wgpu::BindGroup>,
    commands: Vec<Command>,
    traffic: usize,
    params: Vec<u8>,
    params_buffer: wgpu::Buffer,
    lane_sums: wgpu::Buffer,
    partials: wgpu::Buffer,
    partials_used: usize,
    reductions: Vec<(Reduction, Arc<Mutex<Vec<f64>>>)>,
    /// The device counts the submissions that it ran, as Metal can drop one with no error.
    tally: wgpu::Buffer,
    submissions: u32,
    staging: wgpu::Buffer,
    in_flight: Option<wgpu::SubmissionIndex>,
    pub read_backs: u64,
    #[cfg(test)]
    pub launches: usize,
}

impl Queue {
    pub fn new(
        device: wgpu::Device,
        queue: wgpu::Queue,
        precision: Precision,
        profile: Profile,
        fault: Option<Fault>,
    ) -> Self {
        let failure = Arc::new(OnceLock::new());
        let (lost, failed) = (failure.clone(), failure.clone());
        device.set_device_lost_callback(move |reason, message| {
            lost.get_or_init(|| {
                format!("the GPU device was lost ({reason:?}) {message}")
                    .trim_end()
                    .to_owned()
            });
        });
        device.on_uncaptured_error(Arc::new(move |error| {
            failed.get_or_init(|| match error {
                wgpu::Error::OutOfMemory { .. } => OUT_OF_MEMORY.into(),
                other => format!("the GPU device failed: {other}"),
            });
        }));
        let binding_bytes = device.limits().max_storage_buffer_binding_size as usize;
        let buffer = |size: usize, usage| {
            device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: size as u64,
                usage,
                mapped_at_creation: false,
            })
        };
        Self {
            params_buffer: buffer(
                PARAMS_BYTES + PARAMS_BINDING,
                Usage::UNIFORM | Usage::COPY_DST,
            ),
            lane_sums: buffer(
                binding_bytes.min(LANE_BYTES * profile.reduce_workgroup),
                Usage::STORAGE,
            ),
            partials: buffer(
                binding_bytes.min(TRANSFER_BYTES),
                Usage::STORAGE | Usage::COPY_SRC,
            ),
            tally: buffer(TALLY_BYTES, Usage::STORAGE | Usage::COPY_SRC),
            submissions: 0,
            staging: buffer(
                TALLY_BYTES + TRANSFER_BYTES,
                Usage::MAP_READ | Usage::COPY_DST,
            ),
            device,
            queue,
            precision,
            profile,
            failure,
            fault,
            pipelines: HashMap::new(),
            bind_groups: HashMap::new(),
            commands: Vec::new(),
            traffic: 0,
            params: Vec::new(),
            partials_used: 0,
            reductions: Vec::new(),
            in_flight: None,
            read_backs: 0,
            #[cfg(test)]
            launches: 0,
        }
    }

    pub fn health(&self) -> Result<()> {
        self.failure
            .get()
            .map_or(Ok(()), |message| Err(Error::Device(message.clone())))
    }

    fn fail(&self, message: impl Into<String>) {
        self.failure.get_or_init(|| message.into());
    }

    /// A zeroed storage buffer.
    pub fn allocate(&mut self, bytes: usize) -> Result<wgpu::Buffer> {
        self.health()?;
        if bytes as u64 > self.device.limits().max_buffer_size
            || self.fault == Some(Fault::OutOfMemory)
        {
            return Err(Error::Device(format!(
                "{OUT_OF_MEMORY} (a buffer of {bytes} bytes was refused)"
            )));
        }
        let usage = Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST;
        let buffer = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes.max(32) as u64,
            usage,
            mapped_at_creation: false,
        });
        self.health().map(|()| buffer)
    }

    /// Hands the recorded launches to the device.
    pub fn flush(&mut self) {
        if !self.commands.is_empty() {
            self.submit(|_| ());
        }
    }

    pub fn write(&mut self, buffer: &wgpu::Buffer, offset: usize, bytes: &[u8]) {
        // A write takes effect before the next submission, so what came earlier must go first.
        self.flush();
        for (index, piece) in bytes.chunks(TRANSFER_BYTES).enumerate() {
            if self.health().is_ok() {
                self.queue
                    .write_buffer(buffer, (offset + index * TRANSFER_BYTES) as u64, piece);
                self.submit(|_| ());
            }
        }
    }

    pub fn upload(&mut self, bytes: &[u8]) -> Result<wgpu::Buffer> {
        let buffer = self.allocate(bytes.len())?;
        self.write(&buffer, 0, bytes);
        Ok(buffer)
    }

    pub fn launch(&mut self, launch: Launch) {
        #[cfg(test)]
        {
            self.launches += 1;
        }
        self.record(launch);
        if self.traffic > self.profile.traffic_budget
            || self.commands.len() >= MOST_LAUNCHES
            || self.params.len() + PARAMS_BINDING >= PARAMS_BYTES
        {
            self.submit(|_| ());
        }
    }

    fn record(&mut self, launch: Launch) {
        if self.health().is_err() || launch.groups.contains(&0) {
            return;
        }
        if !self.pipelines.contains_key(&launch.kernel) {
            let compiled = match self.fault {
                Some(Fault::RejectShaders) => Err("a staged failure".into()),
                _ => launch.compile(&self.device, self.precision),
            };
            match compiled {
                Ok(compiled) => self.pipelines.insert(launch.kernel, compiled),
                Err(cause) => {
                    return self.fail(format!("the GPU driver rejected a shader: {cause}"));
                }
            };
        }
        let (pipeline, layout) = &self.pipelines[&launch.kernel];
        let bind_group = self
            .bind_groups
            .entry((launch.kernel, launch.bindings))
            .or_insert_with_key(|(_, bindings)| {
                bind_group(&self.device, layout, bindings, &self.params_buffer)
            });
        let start = self.params.len();
        let integer = |value: usize| (value as i32).to_le_bytes();
        self.params
            .extend(launch.fields.iter().flat_map(|field| integer(field.1)));
        self.params.resize(start + SCALARS_OFFSET, 0);
        self.params
            .extend(encode(self.precision, launch.scalars.iter().copied()));
        self.params
            .extend(launch.records.into_iter().flat_map(integer));
        self.params
            .resize(self.params.len().next_multiple_of(PARAMS_ALIGN), 0);
        self.commands.push(Command {
            pipeline: pipeline.clone(),
            bind_group: bind_group.clone(),
            params_offset: start as u32,
            groups: launch.groups,
        });
        self.traffic += launch.traffic;
    }

    /// The most partial sums that one launch may give.
    pub fn partial_capacity(&self) -> usize {
        self.lane_sums.size() as usize / self.precision.bytes() / self.profile.reduce_workgroup
    }

    /// Launches a kernel that ends in reduce.wgsl, whose sums are added to `pending`.
    pub fn reduce(&mut self, mut launch: Launch, reduction: Reduction, pending: &Pending) {
        let count = reduction.groups * reduction.modes.len() * reduction.columns.len();
        let room = self.partials.size() as usize / self.precision.bytes() - self.partials_used;
        if count > room && self.settle().is_err() {
            return;
        }
        let lane_sums = Binding::whole(1, &self.lane_sums);
        launch.bindings.push(lane_sums.clone().written());
        launch.fields.push(("groups", reduction.groups));
        self.launch(launch);
        let workgroup = self.profile.reduce_workgroup;
        self.launch(Launch {
            kernel: Kernel::Gather { workgroup },
            d1: &[],
            bindings: vec![lane_sums, Binding::whole(2, &self.partials).written()],
            fields: vec![("count", count), ("first_partial", self.partials_used)],
            scalars: &[],
            records: Vec::new(),
            groups: [count.div_ceil(workgroup), 1],
            traffic: count * workgroup,
        });
        self.partials_used += count;
        self.reductions.push((reduction, pending.0.clone()));
    }

    /// Completes every reduction launched so far.
    pub fn settle(&mut self) -> Result<()> {
        let (used, reductions) = (
            std::mem::take(&mut self.partials_used),
            std::mem::take(&mut self.reductions),
        );
        let mut bytes = vec![0; used * self.precision.bytes()];
        self.read(&self.partials.clone(), 0, &mut bytes)?;
        let partials = decode(self.precision, &bytes);
        let mut rest = &partials[..];
        for (
            Reduction {
                groups,
                modes,
                columns,
                result_rows,
            },
            sums,
        ) in reductions
        {
            let mut sums = sums.lock().unwrap();
            for index in columns
                .flat_map(|column| modes.clone().map(move |mode| column * result_rows + mode))
            {
                sums[index] += rest[..groups].iter().sum::<f64>();
                rest = &rest[groups..];
            }
        }
        Ok(())
    }

    /// Waits for all queued work.
    pub fn finish(&mut self) -> Result<()> {
        self.read(&self.partials.clone(), 0, &mut [])
    }

    /// Waits for all queued work, then reads up to `TRANSFER_BYTES`.
    pub fn read(&mut self, buffer: &wgpu::Buffer, offset: usize, into: &mut [u8]) -> Result<()> {
        let bytes = into.len();
        self.read_backs += 1;
        assert!(
            self.fault != Some(Fault::Panic(self.read_backs)),
            "a staged panic"
        );
        if self.fault == Some(Fault::LoseDevice(self.read_backs)) {
            self.device.destroy();
            let _ = self.device.poll(wgpu::PollType::wait_indefinitely());
        }
        self.health()?;
        let (tally, staging) = (self.tally.clone(), self.staging.clone());
        self.submit(|encoder| {
            encoder.copy_buffer_to_buffer(
                buffer,
                offset as u64,
                &staging,
                TALLY_BYTES as u64,
                bytes as u64,
            );
            encoder.copy_buffer_to_buffer(&tally, 0, &staging, 0, TALLY_BYTES as u64);
        });
        self.health()?;
        let range = ..(TALLY_BYTES + bytes) as u64;
        let (sender, mapped) = mpsc::channel();
        staging.map_async(wgpu::MapMode::Read, range, move |outcome| {
            let _ = sender.send(outcome);
        });
        self.wait(None);
        let view = mapped
            .recv_timeout(Duration::from_secs(1))
            .ok()
            .and_then(|outcome| outcome.ok())
            .and_then(|()| staging.get_mapped_range(range).ok());
        let copied = view
            .filter(|view| view.starts_with(&self.submissions.to_le_bytes()))
            .map(|view| into.copy_from_slice(&view[TALLY_BYTES..]));
        match copied {
            Some(()) => staging.unmap(),
            None => self.fail("the GPU device was lost: its work did not complete"),
        }
        self.health()
    }

    fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) {
        let poll = || {
            self.device.poll(wgpu::PollType::Wait {
                submission_index,
                timeout: Some(PATIENCE),
            })
        };
        match super::reset::survived(poll) {
            Some(Ok(_)) => {}
            Some(Err(error)) => self.fail(format!("the GPU device was lost: {error}")),
            None => self.fail("the GPU device was lost: its driver was reset"),
        }
    }

    fn submit(&mut self, then: impl FnOnce(&mut wgpu::CommandEncoder)) {
        self.submissions = self.submissions.wrapping_add(1);
        // In the same pass as the work, so that neither runs without the other.
        self.record(Launch {
            kernel: Kernel::Tally { workgroup: 1 },
            d1: &[],
            bindings: vec![Binding::whole(1, &self.tally).written()],
            fields: vec![("increment", 1)],
            scalars: &[],
            records: Vec::new(),
            groups: [1, 1],
            traffic: 0,
        });
        let (commands, params) = (
            std::mem::take(&mut self.commands),
            std::mem::take(&mut self.params),
        );
        self.bind_groups.clear();
        self.traffic = 0;
        if self.health().is_err() {
            return;
        }
        let mut encoder = self.device.create_command_encoder(&Default::default());
        if self.fault != Some(Fault::DropSubmission(self.submissions)) {
            self.queue.write_buffer(&self.params_buffer, 0, &params);
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for Command {
                pipeline,
                bind_group,
                params_offset,
                groups: [groups, layers],
            } in &commands
            {
                pass.set_pipeline(pipeline);
                pass.set_bind_group(0, bind_group, &[*params_offset]);
                pass.dispatch_workgroups(
                    GROUPS_ACROSS.min(*groups) as u32,
                    groups.div_ceil(GROUPS_ACROSS) as u32,
                    *layers as u32,
                );
            }
        }
        then(&mut encoder);
        // One submission runs while the next is recorded; more would only delay an interrupt.
        let submitted = self.queue.submit([encoder.finish()]);
        if let Some(earlier) = std::mem::replace(&mut self.in_flight, submitted) {
            self.wait(Some(earlier));
        }
    }
}
