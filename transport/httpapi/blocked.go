package httpapi

import (
	"trivet/fsm/codec"
	"trivet/fsm/jobs"
	"trivet/transport/apijson"
)

type blockedPosition struct {
	queue string
	key   jobs.Key
}

func (p *blockedPosition) Fields(c *codec.Codec) {
	codec.String(c, &p.queue)
	p.key.Fields(c)
}

func listBlocked(r *request) (apijson.Page[apijson.BlockedJob], error) {
	var last blockedPosition
	p, lock, queue := r.pagingFrom(&last), r.text("lock"), r.text("queue")
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.BlockedJob]{}, err
	}
	return listing[jobs.Entry, apijson.BlockedJob]{
		all: state.Jobs.Blocked(last.queue, last.key), total: state.Jobs.BlockedCount(),
		picks: func(e jobs.Entry) bool {
			return (queue == "" || queue == e.Job.Head().Queue) && (lock == "" || lock == e.Job.Options().Lock)
		},
		position: func(e jobs.Entry) string { return positionOf(&blockedPosition{e.Job.Head().Queue, e.Key}) },
		show: func(e jobs.Entry) apijson.BlockedJob {
			key := e.Job.Options().Lock
			return apijson.BlockedJob{Lock: key, LockRef: apijson.Ref(key), Job: listedJob(e)}
		},
	}.page(p), nil
}
