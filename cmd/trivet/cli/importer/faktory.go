package importer

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"trivet/fsm/imported"
	"trivet/fsm/jobs"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

// FaktoryPath is the route that takes a Faktory's records.
const FaktoryPath = "/v1/import/faktory"

// faktorySets are the keys of the sorted sets, which are also the API's names for them.
var faktorySets = []string{"scheduled", "retries", "dead", "working"}

// faktoryKey matches the keys that are neither queues nor sets of jobs.
var faktoryKey = regexp.MustCompile(`^(v|queues|paused|(processed|failures)(:\d{4}-\d\d-\d\d)?)$`)

// faktoryData is all of a Faktory at one moment.
type faktoryData struct {
	paused   map[string]bool // by the name of every known queue
	enqueued []enqueuedJob   // each queue's oldest first
	sets     map[string][]redis.Z
	foreign  []string // keys
}

type enqueuedJob struct{ key, text string }

// Faktory imports from a Redis URL or socket, or from Faktory's data directory or its RDB file.
func Faktory(ctx context.Context, source string, to Target) (Report, error) {
	u := to.begin(FaktoryPath)
	server, err := openRedis(ctx, source)
	if err != nil {
		return u.Report, err
	}
	data, err := readFaktory(ctx, server.Client)
	server.close()
	if err != nil {
		return u.Report, fmt.Errorf("read Redis at %s: %w", server.name, err)
	}
	if server.live {
		u.note("This Redis is running. If its Faktory still has clients, jobs may run on both sides, and later ones need another import.")
	} else {
		u.note("Read %s, which was saved at %s. It holds no later job.", server.name, server.saved.UTC().Format(time.RFC3339))
	}
	if len(data.foreign) > 0 {
		u.note("Left out %d keys that are not Faktory's, or belong to its Enterprise edition, such as %.64q.", len(data.foreign), data.foreign[0])
	}
	err = data.upload(ctx, u)
	return u.Report, err
}

// readFaktory reads in one transaction. If it read in pages, a job that moved meanwhile would be missed or met twice.
func readFaktory(ctx context.Context, client *redis.Client) (*faktoryData, error) {
	types, err := keyTypes(ctx, client)
	if err != nil {
		return nil, err
	}
	data := &faktoryData{paused: map[string]bool{}, sets: map[string][]redis.Z{}}
	tx := client.TxPipeline()
	lists, names, sets := map[string]*redis.StringSliceCmd{}, map[string]*redis.StringSliceCmd{}, map[string]*redis.ZSliceCmd{}
	for _, key := range slices.Sorted(maps.Keys(types)) {
		switch {
		case types[key] == "list": // the set of names can miss some, and before 1.10 they had no prefix
			lists[key] = tx.LRange(ctx, key, 0, -1)
		case types[key] == "set" && (key == "queues" || key == "paused"):
			names[key] = tx.SMembers(ctx, key)
		case !faktoryKey.MatchString(key) && !slices.Contains(faktorySets, key):
			data.foreign = append(data.foreign, key)
		}
	}
	if len(data.foreign) == len(types) {
		return nil, fmt.Errorf("none of its %d keys is Faktory's", len(types))
	}
	for _, key := range faktorySets {
		if lists[key] == nil {
			sets[key] = tx.ZRangeWithScores(ctx, key, 0, -1)
		}
	}
	if _, err := tx.Exec(ctx); err != nil {
		return nil, err
	}

	for key, members := range names {
		for _, name := range members.Val() {
			name = strings.TrimPrefix(name, "q:")
			data.paused[name] = data.paused[name] || key == "paused"
		}
	}
	for _, key := range slices.Sorted(maps.Keys(lists)) {
		for _, text := range slices.Backward(lists[key].Val()) {
			data.enqueued = append(data.enqueued, enqueuedJob{key, text})
		}
	}
	for key, members := range sets {
		data.sets[key] = members.Val()
	}
	return data, nil
}

// upload sends the queues first, so that no worker gets a job from one that is paused.
func (d *faktoryData) upload(ctx context.Context, u *upload) error {
	queues := slices.Sorted(maps.Keys(d.paused))
	err := send(ctx, u, section[apijson.FaktoryQueue]{"queues", "queues", len(queues), func(i int) (string, apijson.FaktoryQueue, error) {
		return fmt.Sprintf("queue %.64q", queues[i]), apijson.FaktoryQueue{Name: queues[i], Paused: d.paused[queues[i]]}, nil
	}})
	if err != nil {
		return err
	}
	seen := twinCounter{}
	sections := []section[apijson.FaktoryJob]{{"enqueued", "jobs", len(d.enqueued), func(i int) (string, apijson.FaktoryJob, error) {
		return seen.identify(d.enqueued[i].key, apijson.FaktoryJob{Job: []byte(d.enqueued[i].text), Place: "enqueued"})
	}}}
	for _, key := range faktorySets {
		sections = append(sections, section[apijson.FaktoryJob]{key, "jobs", len(d.sets[key]), func(i int) (string, apijson.FaktoryJob, error) {
			return seen.identify(key, jobInSet(key, d.sets[key][i]))
		}})
	}
	for _, s := range sections {
		if err := send(ctx, u, s); err != nil {
			return err
		}
	}
	return nil
}

func jobInSet(key string, member redis.Z) apijson.FaktoryJob {
	// A score is in seconds, and good to about a microsecond.
	const latest = math.MaxInt64 / 1e9
	at := time.UnixMicro(int64(math.Round(min(max(member.Score, 0), latest) * 1e6))).UTC()
	job := apijson.FaktoryJob{Job: []byte(fmt.Sprint(member.Member)), Place: key, At: at}
	switch key {
	case "dead": // scored by when it is deleted
		job.At = at.Add(-jobs.DeadLifetime)
	case "working":
		var reservation struct {
			Job        json.RawMessage `json:"job"`
			WID        string          `json:"wid"`
			ReservedAt string          `json:"reserved_at"`
		}
		// A record that is no reservation is passed on unchanged, and is then refused as an invalid job.
		if json.Unmarshal(job.Job, &reservation) == nil && reservation.Job != nil {
			job.Job, job.WID = reservation.Job, reservation.WID
			job.ReservedAt, _ = time.Parse(time.RFC3339, reservation.ReservedAt) // it is only shown
		}
	}
	return job
}

// twinCounter counts equal jobs, so that a job that was pushed twice is also imported twice.
type twinCounter map[imported.Mark]int

func (seen twinCounter) identify(key string, job apijson.FaktoryJob) (string, apijson.FaktoryJob, error) {
	// The limit on size is the cluster's to apply.
	stored, err := jobjson.Limits{JobBytes: math.MaxInt}.ParseStored(job.Job, 0)
	name := fmt.Sprintf("job %.64q in %.64q", stored.JID, key)
	if stored.JID == "" {
		name = fmt.Sprintf("record %.64q in %.64q", string(job.Job), key)
	}
	if err == nil {
		first := stored.Mark(0)
		job.Twins = seen[first]
		seen[first]++
	}
	return name, job, err
}
