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
		{pattern: "GET /v1/openapi.json", needs: signedIn, handle: plain(serveOpenAPI)},
		{pattern: "GET /v1/overview", needs: readCounts, handle: ok(s, overview)},
		{pattern: "GET /v1/history", needs: readCounts, handle: ok(s, history)},
		{pattern: "GET /v1/memory", needs: readCounts, handle: ok(s, s.memory)},
		{pattern: "GET /v1/retention", needs: readAll, handle: ok(s, getRetention)},
		{pattern: "PUT /v1/retention", needs: operate, audit: "set retention", handle: ok(s, setRetention)},

		{pattern: "POST /v1/jobs", needs: use, handle: api(s, http.StatusCreated, s.pushJob), payloadBytes: s.cfg.Jobs.JobBytes},
		{pattern: "GET /v1/jobs/{set}", needs: readAll, handle: ok(s, listJobs)},
		{pattern: "GET /v1/jobs/{set}/{job}", needs: readAll, handle: ok(s, getJob)},
		{pattern: "POST /v1/jobs/{set}/retry", needs: operate, audit: "retry jobs", handle: ok(s, moveJobs(jobs.Requeue))},
		{pattern: "POST /v1/jobs/{set}/kill", needs: operate, audit: "kill jobs", handle: ok(s, moveJobs(jobs.Kill))},
		{pattern: "POST /v1/jobs/{set}/delete", needs: operate, audit: "delete jobs", handle: ok(s, moveJobs(jobs.Discard))},

		{pattern: "GET /v1/queues", needs: readAll, handle: ok(s, listQueues)},
		{pattern: "GET /v1/queues/{queue}", needs: readAll, handle: ok(s, getQueue)},
		{pattern: "DELETE /v1/queues/{queue}", needs: operate, audit: "delete queue", unread: ignoreBody, handle: ok(s, changeQueue(jobs.Remove))},
		{pattern: "POST /v1/queues/{queue}/pause", needs: operate, audit: "pause queue", unread: ignoreBody, handle: ok(s, changeQueue(jobs.Pause))},
		{pattern: "POST /v1/queues/{queue}/resume", needs: operate, audit: "resume queue", unread: ignoreBody, handle: ok(s, changeQueue(jobs.Resume))},
		{pattern: "GET /v1/queues/{queue}/jobs", needs: readAll, handle: ok(s, listWaiting)},
		{pattern: "GET /v1/queues/{queue}/jobs/{job}", needs: readAll, handle: ok(s, getWaiting)},
		{pattern: "POST /v1/queues/{queue}/jobs/delete", needs: operate, audit: "delete waiting jobs", handle: ok(s, deleteWaiting)},

		{pattern: "GET /v1/workers", needs: readAll, handle: ok(s, listWorkers)},
		{pattern: "POST /v1/workers/quiet", needs: operate, audit: "quiet all workers", unread: ignoreBody, handle: ok(s, signalWorkers(jobs.Quiet))},
		{pattern: "POST /v1/workers/terminate", needs: operate, audit: "terminate all workers", unread: ignoreBody, handle: ok(s, signalWorkers(jobs.Terminating))},
		{pattern: "POST /v1/workers/{wid}/quiet", needs: operate, audit: "quiet worker", unread: ignoreBody, handle: ok(s, signalWorker(jobs.Quiet))},
		{pattern: "POST /v1/workers/{wid}/terminate", needs: operate, audit: "terminate worker", unread: ignoreBody, handle: ok(s, signalWorker(jobs.Terminating))},
		{pattern: "GET /v1/reservations", needs: readAll, handle: ok(s, listReservations)},

		{pattern: "GET /v1/batches", needs: readAll, handle: ok(s, listBatches)},
		{pattern: "GET /v1/batches/{bid}", needs: readAll, handle: ok(s, getBatch)},
		{pattern: "DELETE /v1/batches/{bid}", needs: operate, audit: "delete batch", unread: refuseBody, handle: ok(s, deleteBatch)},
		{pattern: "GET /v1/tracks", needs: readAll, handle: ok(s, listTracks)},
		{pattern: "GET /v1/tracks/{jid}", needs: follow, handle: ok(s, getTrack)},
		{pattern: "GET /v1/throttles", needs: readAll, handle: ok(s, listThrottles)},
		{pattern: "PUT /v1/throttles/{queue}", needs: operate, audit: "set throttle", handle: ok(s, setThrottle)},
		{pattern: "DELETE /v1/throttles/{queue}", needs: operate, audit: "remove throttle", unread: ignoreBody, handle: ok(s, removeThrottle)},
		{pattern: "GET /v1/blocked", needs: readAll, handle: ok(s, listBlocked)},

		{pattern: "GET /v1/locks", needs: readAll, handle: ok(s, listLocks)},
		{pattern: "GET /v1/locks/{key}", needs: readAll, handle: ok(s, getLock)},
		{pattern: "POST /v1/locks/{key}/acquire", needs: use, handle: ok(s, s.acquireLock)},
		{pattern: "POST /v1/locks/{key}/renew", needs: use, handle: ok(s, renewLock)},
		{pattern: "POST /v1/locks/{key}/release", needs: use, handle: ok(s, releaseLock)},
		{pattern: "POST /v1/locks/{key}/revoke", needs: operate, audit: "revoke lock", handle: ok(s, revokeLock)},

		{pattern: "GET /v1/keys", needs: readAll, handle: ok(s, listKeys)},
		{pattern: "GET /v1/keys/{key}", needs: readAll, handle: ok(s, getKey)},
		{pattern: "DELETE /v1/keys", needs: operate, audit: "delete keys", unread: refuseBody, handle: ok(s, deleteByPrefix(values.Keys))},
		{pattern: "DELETE /v1/keys/{key}", needs: operate, audit: "delete key", unread: refuseBody, handle: ok(s, deleteOne(values.Keys, errNoKey))},
		{pattern: "GET /v1/counters", needs: readAll, handle: ok(s, listCounters)},
		{pattern: "DELETE /v1/counters", needs: operate, audit: "delete counters", unread: refuseBody, handle: ok(s, deleteByPrefix(values.Counters))},
		{pattern: "DELETE /v1/counters/{key}", needs: operate, audit: "delete counter", unread: refuseBody, handle: ok(s, deleteOne(values.Counters, errNoCounter))},
		{pattern: "GET /v1/lists", needs: readAll, handle: ok(s, listLists)},
		{pattern: "GET /v1/lists/{key}/items", needs: readAll, handle: ok(s, listItems)},
		{pattern: "DELETE /v1/lists", needs: operate, audit: "delete lists", unread: refuseBody, handle: ok(s, deleteByPrefix(values.Lists))},
		{pattern: "DELETE /v1/lists/{key}", needs: operate, audit: "delete list", unread: refuseBody, handle: ok(s, deleteOne(values.Lists, errNoList))},
		{pattern: "GET /v1/barriers", needs: readAll, handle: ok(s, listBarriers)},

		{pattern: "GET /v1/schedules", needs: readAll, handle: ok(s, listSchedules)},
		{pattern: "GET /v1/schedules/{id}", needs: readAll, handle: ok(s, getSchedule)},
		{pattern: "PUT /v1/schedules/{id}", needs: administer, audit: "set schedule", handle: ok(s, setSchedule)},
		{pattern: "DELETE /v1/schedules/{id}", needs: administer, audit: "remove schedule", unread: ignoreBody, handle: ok(s, removeSchedule)},
		{pattern: "GET /v1/rules", needs: readAll, handle: ok(s, listRules)},
		{pattern: "GET /v1/rules/{id}", needs: readAll, handle: ok(s, getRule)},
		{pattern: "PUT /v1/rules/{id}", needs: administer, audit: "set rule", handle: ok(s, s.setRule)},
		{pattern: "DELETE /v1/rules/{id}", needs: administer, audit: "remove rule", unread: ignoreBody, handle: ok(s, removeRule)},

		{pattern: "POST /v1/import/faktory", needs: administer, audit: "import from faktory", handle: ok(s, s.importFaktory), payloadBytes: apijson.MaxImportBytes},
		{pattern: "DELETE /v1/import/faktory", needs: administer, audit: "forget imports from faktory", unread: ignoreBody, handle: ok(s, forgetFaktory)},
		{pattern: "POST /v1/import/ztick", needs: administer, audit: "import from ztick", handle: ok(s, s.importZtick), payloadBytes: apijson.MaxImportBytes},
		{pattern: "DELETE /v1/import/ztick", needs: administer, audit: "forget imports from ztick", unread: ignoreBody, handle: ok(s, forgetZtick)},

		{pattern: "GET /v1/cron", needs: readAll, handle: ok(s, listCron)},
		{pattern: "GET /v1/cron/{name}", needs: readAll, handle: ok(s, getCron)},
		{pattern: "PUT /v1/cron/{name}", needs: operate, audit: "set cron entry", handle: ok(s, s.setCron)},
		{pattern: "DELETE /v1/cron/{name}", needs: operate, audit: "remove cron entry", unread: ignoreBody, handle: ok(s, onCronEntry(removeCron))},
		{pattern: "GET /v1/cron/{name}/runs", needs: readAll, handle: ok(s, listCronRuns)},
		{pattern: "POST /v1/cron/{name}/run", needs: operate, audit: "run cron entry", unread: refuseBody, handle: ok(s, onCronEntry(runCron))},
		{pattern: "POST /v1/cron/{name}/pause", needs: operate, audit: "pause cron entry", unread: refuseBody, handle: ok(s, onCronEntry(pauseCron))},
		{pattern: "POST /v1/cron/{name}/resume", needs: operate, audit: "resume cron entry", unread: refuseBody, handle: ok(s, onCronEntry(resumeCron))},
		{pattern: "POST /v1/apply", needs: operate, audit: "apply", handle: ok(s, s.apply)},
	}...)
}
