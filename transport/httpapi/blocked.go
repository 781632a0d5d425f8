package httpapi

import (
	"trivet/fsm/codec"
	"trivet/fsm/jobs"
)

// BlockedJob is a job that waits in its queue for a lock.
type BlockedJob struct {
	Lock    string `json:"lock"`
	LockRef string `json:"lock_ref"`
	Job     Job    `json:"job"`
}

type blockedPosition struct {
	queue string
	key   jobs.Key
}

func (p *blockedPosition) Fields(c *codec.Codec) {
	codec.String(c, &p.queue)
	p.key.Fields(c)
}

func listBlocked(r *request) (Page[BlockedJob], error) {
	var last blockedPosition
	p, lock, queue := r.pagingFrom(&last), r.text("lock"), r.text("queue")
	state, err := r.read()
	if err != nil {
		return Page[BlockedJob]{}, err
	}
	return listing[jobs.Entry, BlockedJob]{
		all: state.Jobs.Blocked(last.queue, last.key), total: state.Jobs.BlockedCount(),
		picks: func(e jobs.Entry) bool {
			return (queue == "" || queue == e.Job.Head().Queue) && (lock == "" || lock == e.Job.Options().Lock)
		},
		position: func(e jobs.Entry) string { return positionOf(&blockedPosition{e.Job.Head().Queue, e.Key}) },
		show: func(e jobs.Entry) BlockedJob {
			key := e.Job.Options().Lock
			return BlockedJob{Lock: key, LockRef: Ref(key), Job: listedJob(e)}
		},
	}.page(p), nil
}
