package apijson

import (
	"time"

	"trivet/cluster"
)

// Status is the answer of GET /v1/status.
type Status struct {
	cluster.Status
	Backups *Backups `json:"backups,omitempty"` // only on a node that is set to make them
}

// MemberList is the answer of GET /v1/members.
type MemberList struct {
	Members []cluster.Member `json:"members"`
}

// Leader is the request and the answer of POST /v1/leader. In a request, no name means any other voter.
type Leader struct {
	Name string `json:"node_id"`
}

// Overview counts what a node's replica holds.
type Overview struct {
	Now  time.Time `json:"now"`
	Jobs struct {
		Processed uint64 `json:"processed"`
		Failed    uint64 `json:"failed"`
		Enqueued  int    `json:"enqueued"`
		Busy      int    `json:"busy"`
		Scheduled int    `json:"scheduled"`
		Retries   int    `json:"retries"`
		Dead      int    `json:"dead"`
		Queues    int    `json:"queues"`
		Workers   int    `json:"workers"`
	} `json:"jobs"`
	Locks struct {
		Keys    int `json:"keys"`
		Holders int `json:"holders"`
		Waiters int `json:"waiters"`
	} `json:"locks"`
	Values struct {
		Keys     int `json:"keys"`
		Counters int `json:"counters"`
		Lists    int `json:"lists"`
		Barriers int `json:"barriers"`
	} `json:"values"`
	Schedules struct {
		Planned   int `json:"planned"`
		Triggered int `json:"triggered"`
		Executed  int `json:"executed"`
		Failed    int `json:"failed"`
		Rules     int `json:"rules"`
	} `json:"schedules"`
}

// History counts the outcomes of jobs by day, oldest first.
type History struct {
	Days []Day `json:"days"`
}

// Day is the outcomes of one day in UTC.
type Day struct {
	Date      string `json:"date"`
	Processed uint64 `json:"processed"`
	Failed    uint64 `json:"failed"`
}
