package schedule

import "iter"

// Timeline yields jobs by their nearness to now: the triggered, then the planned
// with the soonest first, then the finished with the latest first. It resumes
// after last, of which it needs the id, the status and the times, or starts at
// the top if that is nil. It skips the parts for whose statuses wanted is false.
func (s *State) Timeline(wanted func(Status) bool, last *Job) iter.Seq[Job] {
	return func(yield func(Job) bool) {
		more, pivot := true, last
		visit := func(job timed) bool {
			more = pivot != nil && job.ID == pivot.ID && job.At == pivot.At && job.Ended == pivot.Ended || yield(*job.Job)
			return more
		}
		for _, status := range []Status{Triggered, Planned, Executed} {
			index, finished := s.timeIndex(status), status == Executed
			switch {
			case pivot != nil && s.timeIndex(pivot.Status) != index:
				continue
			case !wanted(status) && (!finished || !wanted(Failed)):
			case pivot == nil && finished:
				index.Reverse(visit)
			case pivot == nil:
				index.Scan(visit)
			case finished:
				index.Descend(pivot.timed(), visit)
			default:
				index.Ascend(pivot.timed(), visit)
			}
			pivot = nil
			if !more {
				return
			}
		}
	}
}
