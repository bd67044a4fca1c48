package controller

import (
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/changelog"
)

type MoveState = move.State
type Action = move.Action
type Steering = move.Steering
type Move = moves.Move
type Preview = moves.Preview
type Transfer = moves.Transfer
type Share = moves.Share
type Applied = configure.Applied
type Import = configure.Import
type Imported = configure.Imported
type ImportedShard = configure.ImportedShard
type Teardown = configure.Teardown
type TornDown = configure.TornDown
type Status = inspect.Status
type Health = inspect.Health
type ShardStatus = inspect.ShardStatus
type FamilyStatus = inspect.FamilyStatus
type Severity = inspect.Severity
type Finding = inspect.Finding
type Diagnosis = inspect.Diagnosis
type Explanation = inspect.Explanation
type Trail = inspect.Trail
type Location = inspect.Location
type Overview = inspect.Overview
type Arc = inspect.Arc
type AuditRequest = audit.Request
type Audited = audit.Result
type StaleKey = audit.StaleKey
type Change = changelog.Change

const Queued = move.Queued
const Warming = move.Warming
const Draining = move.Draining
const Done = move.Done
const Failed = move.Failed
const Cancelled = move.Cancelled
const RolledBack = move.RolledBack
const Pause = move.Pause
const Resume = move.Resume
const Cancel = move.Cancel
const Rollback = move.Rollback
const SetRate = move.SetRate
const Up = inspect.Up
const Down = inspect.Down
const Untrusted = inspect.Untrusted
const OK = inspect.OK
const Warning = inspect.Warning
const Problem = inspect.Problem
const Unchecked = inspect.Unchecked
const AuditPage = audit.MaxCount

var ErrNoMove = moves.ErrNoMove
