package httpapi

import "trivet/transport/apijson"

// The former names of what is now in apijson.
type (
	CronEntry     = apijson.CronEntry
	NewCronEntry  = apijson.NewCronEntry
	CronJob       = apijson.CronJob
	Configuration = apijson.Configuration
	QueueThrottle = apijson.QueueThrottle
	Applied       = apijson.Applied
	AppliedChange = apijson.AppliedChange
	Job           = apijson.Job
	Failure       = apijson.Failure
	Pushed        = apijson.Pushed
	Search        = apijson.Search
	Selection     = apijson.Selection
	Queue         = apijson.Queue
	Worker        = apijson.Worker
	Reservation   = apijson.Reservation
	Batch         = apijson.Batch
	Callback      = apijson.Callback
	Track         = apijson.Track
	NewThrottle   = apijson.NewThrottle
	Throttle      = apijson.Throttle
	BlockedJob    = apijson.BlockedJob
	Lock          = apijson.Lock
	Claim         = apijson.Claim
	Acquire       = apijson.Acquire
	Renewal       = apijson.Renewal
	Release       = apijson.Release
	Grant         = apijson.Grant
	Text          = apijson.Text
	Key           = apijson.Key
	Counter       = apijson.Counter
	List          = apijson.List
	ListItem      = apijson.ListItem
	Barrier       = apijson.Barrier
	Schedule      = apijson.Schedule
	NewSchedule   = apijson.NewSchedule
	Rule          = apijson.Rule
	NewRule       = apijson.NewRule
	FaktoryQueue  = apijson.FaktoryQueue
	FaktoryJob    = apijson.FaktoryJob
	ZtickRule     = apijson.ZtickRule
	ZtickJob      = apijson.ZtickJob
	Imported      = apijson.Imported
	RefusedRecord = apijson.RefusedRecord
	MemberList    = apijson.MemberList
	Leader        = apijson.Leader
	Overview      = apijson.Overview
	History       = apijson.History
	Day           = apijson.Day
	Outcome       = apijson.Outcome
	Changed       = apijson.Changed
	Problem       = apijson.Problem
	Page[T any]   = apijson.Page[T]
)

const (
	MaxPageItems     = apijson.MaxPageItems
	MaxLockWait      = apijson.MaxLockWait
	MaxImportBytes   = apijson.MaxImportBytes
	MaxImportRecords = apijson.MaxImportRecords
)

var Ref = apijson.Ref
