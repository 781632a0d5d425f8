package httpapi

import (
	_ "embed"
	"net/http"

	"trivet/fsm/jobs"
	"trivet/fsm/values"
	"trivet/transport/apijson"
)

// openAPI describes every route. A test holds it against the table and against real answers.
//
//go:embed openapi.json
var openAPI []byte

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(openAPI) // a failure means that the client has gone
}

// resourceRoutes are the rows for the data that the cluster stores. Those for the cluster itself are in routes.
func (s *Server) resourceRoutes() []route {
	return append(s.jobStoryRoutes(), []route{
		{pattern: "GET /v1/openapi.json", handle: plain(serveOpenAPI)},
		{pattern: "GET /v1/overview", handle: ok(s, overview)},
		{pattern: "GET /v1/history", handle: ok(s, history)},
		{pattern: "GET /v1/memory", handle: ok(s, s.memory)},
		{pattern: "GET /v1/retention", handle: ok(s, getRetention)},
		{pattern: "PUT /v1/retention", handle: ok(s, setRetention)},

		{pattern: "POST /v1/jobs", handle: api(s, http.StatusCreated, s.pushJob), payloadBytes: s.cfg.Jobs.JobBytes},
		{pattern: "GET /v1/jobs/{set}", handle: ok(s, listJobs)},
		{pattern: "GET /v1/jobs/{set}/{job}", handle: ok(s, getJob)},
		{pattern: "POST /v1/jobs/{set}/retry", handle: ok(s, moveJobs(jobs.Requeue))},
		{pattern: "POST /v1/jobs/{set}/kill", handle: ok(s, moveJobs(jobs.Kill))},
		{pattern: "POST /v1/jobs/{set}/delete", handle: ok(s, moveJobs(jobs.Discard))},

		{pattern: "GET /v1/queues", handle: ok(s, listQueues)},
		{pattern: "GET /v1/queues/{queue}", handle: ok(s, getQueue)},
		{pattern: "DELETE /v1/queues/{queue}", handle: ok(s, changeQueue(jobs.Remove))},
		{pattern: "POST /v1/queues/{queue}/pause", handle: ok(s, changeQueue(jobs.Pause))},
		{pattern: "POST /v1/queues/{queue}/resume", handle: ok(s, changeQueue(jobs.Resume))},
		{pattern: "GET /v1/queues/{queue}/jobs", handle: ok(s, listWaiting)},
		{pattern: "GET /v1/queues/{queue}/jobs/{job}", handle: ok(s, getWaiting)},
		{pattern: "POST /v1/queues/{queue}/jobs/delete", handle: ok(s, deleteWaiting)},

		{pattern: "GET /v1/workers", handle: ok(s, listWorkers)},
		{pattern: "POST /v1/workers/quiet", handle: ok(s, signalWorkers(jobs.Quiet))},
		{pattern: "POST /v1/workers/terminate", handle: ok(s, signalWorkers(jobs.Terminating))},
		{pattern: "POST /v1/workers/{wid}/quiet", handle: ok(s, signalWorker(jobs.Quiet))},
		{pattern: "POST /v1/workers/{wid}/terminate", handle: ok(s, signalWorker(jobs.Terminating))},
		{pattern: "GET /v1/reservations", handle: ok(s, listReservations)},

		{pattern: "GET /v1/batches", handle: ok(s, listBatches)},
		{pattern: "GET /v1/batches/{bid}", handle: ok(s, getBatch)},
		{pattern: "DELETE /v1/batches/{bid}", handle: ok(s, deleteBatch)},
		{pattern: "GET /v1/tracks", handle: ok(s, listTracks)},
		{pattern: "GET /v1/tracks/{jid}", handle: ok(s, getTrack)},
		{pattern: "GET /v1/throttles", handle: ok(s, listThrottles)},
		{pattern: "PUT /v1/throttles/{queue}", handle: ok(s, setThrottle)},
		{pattern: "DELETE /v1/throttles/{queue}", handle: ok(s, removeThrottle)},
		{pattern: "GET /v1/blocked", handle: ok(s, listBlocked)},

		{pattern: "GET /v1/locks", handle: ok(s, listLocks)},
		{pattern: "GET /v1/locks/{key}", handle: ok(s, getLock)},
		{pattern: "POST /v1/locks/{key}/acquire", handle: ok(s, s.acquireLock)},
		{pattern: "POST /v1/locks/{key}/renew", handle: ok(s, renewLock)},
		{pattern: "POST /v1/locks/{key}/release", handle: ok(s, releaseLock)},
		{pattern: "POST /v1/locks/{key}/revoke", handle: ok(s, revokeLock)},

		{pattern: "GET /v1/keys", handle: ok(s, listKeys)},
		{pattern: "GET /v1/keys/{key}", handle: ok(s, getKey)},
		{pattern: "DELETE /v1/keys", handle: ok(s, deleteByPrefix(values.Keys))},
		{pattern: "DELETE /v1/keys/{key}", handle: ok(s, deleteOne(values.Keys, errNoKey))},
		{pattern: "GET /v1/counters", handle: ok(s, listCounters)},
		{pattern: "DELETE /v1/counters", handle: ok(s, deleteByPrefix(values.Counters))},
		{pattern: "DELETE /v1/counters/{key}", handle: ok(s, deleteOne(values.Counters, errNoCounter))},
		{pattern: "GET /v1/lists", handle: ok(s, listLists)},
		{pattern: "GET /v1/lists/{key}/items", handle: ok(s, listItems)},
		{pattern: "DELETE /v1/lists", handle: ok(s, deleteByPrefix(values.Lists))},
		{pattern: "DELETE /v1/lists/{key}", handle: ok(s, deleteOne(values.Lists, errNoList))},
		{pattern: "GET /v1/barriers", handle: ok(s, listBarriers)},

		{pattern: "GET /v1/schedules", handle: ok(s, listSchedules)},
		{pattern: "GET /v1/schedules/{id}", handle: ok(s, getSchedule)},
		{pattern: "PUT /v1/schedules/{id}", handle: ok(s, setSchedule)},
		{pattern: "DELETE /v1/schedules/{id}", handle: ok(s, removeSchedule)},
		{pattern: "GET /v1/rules", handle: ok(s, listRules)},
		{pattern: "GET /v1/rules/{id}", handle: ok(s, getRule)},
		{pattern: "PUT /v1/rules/{id}", handle: ok(s, s.setRule)},
		{pattern: "DELETE /v1/rules/{id}", handle: ok(s, removeRule)},

		{pattern: "POST /v1/import/faktory", handle: ok(s, s.importFaktory), payloadBytes: apijson.MaxImportBytes},
		{pattern: "DELETE /v1/import/faktory", handle: ok(s, forgetFaktory)},
		{pattern: "POST /v1/import/ztick", handle: ok(s, s.importZtick), payloadBytes: apijson.MaxImportBytes},
		{pattern: "DELETE /v1/import/ztick", handle: ok(s, forgetZtick)},

		{pattern: "GET /v1/cron", handle: ok(s, listCron)},
		{pattern: "GET /v1/cron/{name}", handle: ok(s, getCron)},
		{pattern: "PUT /v1/cron/{name}", handle: ok(s, s.setCron)},
		{pattern: "DELETE /v1/cron/{name}", handle: ok(s, removeCron)},
		{pattern: "POST /v1/apply", handle: ok(s, s.apply)},
	}...)
}
