"""Every name of `sparkling_mri`, for editors and type checkers, and for `__init__.py` to import them by."""

from sparkling_core import (
    Backend as Backend,
    Constraints as Constraints,
    Density as Density,
    Design as Design,
    EqualityConstraint as EqualityConstraint,
    Exported as Exported,
    Exporter as Exporter,
    Finding as Finding,
    FloatArray as FloatArray,
    ForceField as ForceField,
    Grid as Grid,
    Hardware as Hardware,
    Importer as Importer,
    Initializer as Initializer,
    InputError as InputError,
    Job as Job,
    Kernel as Kernel,
    LimitError as LimitError,
    OptimizerMethod as OptimizerMethod,
    Place as Place,
    Progress as Progress,
    Projection as Projection,
    Projector as Projector,
    Protocol as Protocol,
    ReconMethod as ReconMethod,
    ReconProblem as ReconProblem,
    Refiner as Refiner,
    Registry as Registry,
    RelativePath as RelativePath,
    Sampling as Sampling,
    SparklingError as SparklingError,
    SparklingWarning as SparklingWarning,
    StoredShots as StoredShots,
    Strategy as Strategy,
    Target as Target,
    Task as Task,
    Trajectory as Trajectory,
    Vanishing as Vanishing,
    Verdict as Verdict,
    check_trajectory as check_trajectory,
    design as design,
    export as export,
    hookimpl as hookimpl,
)
from sparkling_imaging import (
    Calibration as Calibration,
    CoilMapEstimator as CoilMapEstimator,
    Coils as Coils,
    DerivedImage as DerivedImage,
    ImageWriter as ImageWriter,
    LinearOperator as LinearOperator,
    Nufft as Nufft,
    OffResonance as OffResonance,
    ScanImage as ScanImage,
    Series as Series,
    SeriesMethod as SeriesMethod,
    Subspace as Subspace,
    Toeplitz as Toeplitz,
    Wavelets as Wavelets,
    conjugate_gradients as conjugate_gradients,
    density_weights as density_weights,
    fista as fista,
)
from sparkling_mri.arrays import (
    adc_k as adc_k,
    adc_times as adc_times,
    gradients_mt_per_m as gradients_mt_per_m,
    slew_t_per_m_per_s as slew_t_per_m_per_s,
)
from sparkling_mri.one_call import trajectory as trajectory
from sparkling_mri.pulseq import (
    ShotEvents as ShotEvents,
    pulseq_sequence as pulseq_sequence,
    pulseq_system as pulseq_system,
    shot_events as shot_events,
)
from sparkling_plugins.formats.cfl import read_cfl as read_cfl, write_cfl as write_cfl
from sparkling_profiles.asc import read_asc as read_asc
from sparkling_profiles.epiesp import read_epiesp as read_epiesp
from sparkling_sequences import (
    Adc as Adc,
    AdcWindow as AdcWindow,
    AnyDirection as AnyDirection,
    Block as Block,
    Check as Check,
    Cycle as Cycle,
    Gre as Gre,
    ImpulseResponse as ImpulseResponse,
    Inspection as Inspection,
    Lobe as Lobe,
    LoopCounters as LoopCounters,
    Module as Module,
    ModulePlugin as ModulePlugin,
    Piece as Piece,
    PlayedBlock as PlayedBlock,
    PnsPlugin as PnsPlugin,
    Pulse as Pulse,
    PulseqFile as PulseqFile,
    Safe as Safe,
    Scanner as Scanner,
    SequenceKernel as SequenceKernel,
    SequenceType as SequenceType,
    Setup as Setup,
    Shot as Shot,
    Slot as Slot,
    Timeline as Timeline,
    Trapezoid as Trapezoid,
    TriggerEvent as TriggerEvent,
    Turn as Turn,
    Waveform as Waveform,
    check_readouts as check_readouts,
    check_sequence as check_sequence,
    existing_parts as existing_parts,
    fat_offset_hz as fat_offset_hz,
    plan_sequence as plan_sequence,
    spoiling_phase_rad as spoiling_phase_rad,
    stimulation_models as stimulation_models,
    write_sequence as write_sequence,
)
from sparkling_tools.batch import BatchScan as BatchScan, batch as batch
from sparkling_tools.catalogue import catalogue as catalogue
from sparkling_tools.check import check as check
from sparkling_tools.conformance import ConformanceError as ConformanceError, check_plugin as check_plugin
from sparkling_tools.curves import project as project, traverse as traverse
from sparkling_tools.girf import (
    GradientResponse as GradientResponse,
    fit_response as fit_response,
    girf_sequence as girf_sequence,
    load_response as load_response,
)
from sparkling_tools.importing import import_trajectory as import_trajectory
from sparkling_tools.merge import merge as merge
from sparkling_tools.metrics import (
    ImageQuality as ImageQuality,
    PointSpread as PointSpread,
    density_distance as density_distance,
    image_quality as image_quality,
    point_spread as point_spread,
)
from sparkling_tools.place import place as place
from sparkling_tools.plots import (
    plot_convergence as plot_convergence,
    plot_density as plot_density,
    plot_limits as plot_limits,
    plot_pns as plot_pns,
    plot_psf as plot_psf,
    plot_spectrum as plot_spectrum,
    plot_timing as plot_timing,
    plot_trajectory as plot_trajectory,
)
from sparkling_tools.profiles import profile_text as profile_text
from sparkling_tools.recon import (
    RawScan as RawScan,
    ReconSettings as ReconSettings,
    Reconstructor as Reconstructor,
    fieldmap as fieldmap,
    recon as recon,
)
from sparkling_tools.report import report as report
from sparkling_tools.run import Run as Run, design_to_file as design_to_file, run as run
from sparkling_tools.search.compare import Comparison as Comparison, compare as compare
from sparkling_tools.serve import serve as serve
from sparkling_tools.simulate import (
    Conditions as Conditions,
    GradientErrors as GradientErrors,
    phantom as phantom,
    score as score,
    simulate as simulate,
)
from sparkling_tools.summary import Summary as Summary
from sparkling_tools.sweep import sweep as sweep
from sparkling_tools.template import protocol_template as protocol_template
from sparkling_tools.tune import Tuned as Tuned, tune as tune

__version__: str
