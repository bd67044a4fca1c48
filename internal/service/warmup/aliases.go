package warmup

import (
	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
)

type Job = jobs.Job
type JobState = jobs.State
type Carrier = warm.Carrier
type Keeper = warm.Keeper

const Waiting = jobs.Waiting
const Running = jobs.Running
const Done = jobs.Done
const Warmed = jobs.Warmed

var CreateJob = jobs.Create
var SteerJob = jobs.Steer
var StopJob = jobs.Stop
var Jobs = jobs.ByID
var PruneJobs = jobs.Prune
var Slowdown = jobs.Slowdown
var NewCarrier = warm.NewCarrier
