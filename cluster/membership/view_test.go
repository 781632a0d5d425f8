package membership

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

// viewOf builds the view of node 1 from one description a member. Members are numbered
// from 1 and named n1, n2 and so on. Each is a healthy voter, but for what its words say.
func viewOf(descriptions ...string) View {
	v := View{Self: 1, Level: 2}
	for i, description := range descriptions {
		m := Member{
			ID: fsm.NodeID(i + 1), Name: fmt.Sprint("n", i+1), Voter: true,
			Introduced: true, MaxLevel: op.MaxLevel, Reachable: true, Answering: true, InSync: true, Linked: true, Applied: 100, ClockAgreed: true,
		}
		for word := range strings.FieldsSeq(description) {
			traits[word](&m)
		}
		v.Members = append(v.Members, m)
	}
	return v
}

var traits = map[string]func(*Member){
	"ok":          func(*Member) {},
	"nonvoter":    func(m *Member) { m.Voter = false },
	"replica":     func(m *Member) { m.Voter, m.Replica = false, true },
	"unknown":     func(m *Member) { m.Introduced, m.MaxLevel = false, 0 },
	"old":         func(m *Member) { m.MaxLevel = 2 },
	"away":        func(m *Member) { m.Answering, m.InSync = false, false; loseLink(m) },
	"unlinked":    loseLink,
	"relinking":   func(m *Member) { m.Linked, m.Silence = false, time.Second },
	"uploading":   func(m *Member) { m.Reachable, m.Silence = false, time.Minute },
	"stuck":       func(m *Member) { m.InSync = false },
	"dead":        func(m *Member) { m.Down = true },
	"behind":      func(m *Member) { m.Applied = 50 },
	"retiring":    func(m *Member) { m.Retiring = true },
	"wrong-clock": func(m *Member) { m.ClockAgreed = false },
	"named-n2":    func(m *Member) { m.Name = "n2" },
}

func loseLink(m *Member) {
	m.Reachable, m.Linked, m.Silence, m.ClockAgreed = false, false, time.Minute, false
}

func ids(members []Member) (ids []fsm.NodeID) {
	for _, m := range members {
		ids = append(ids, m.ID)
	}
	return ids
}

func TestFind(t *testing.T) {
	v := viewOf("ok", "ok", "named-n2")
	for _, c := range []struct {
		name string
		want fsm.NodeID
		err  error
	}{
		{"n1", 1, nil},
		{"0000000000000003", 3, nil},
		{"n2", 0, ErrRefused},
		{"n9", 0, ErrNoSuchMember},
	} {
		if got, err := v.Find(c.name); got.ID != c.want || !errors.Is(err, c.err) {
			t.Errorf("%s: got %v, %v", c.name, got.ID, err)
		}
	}
}
