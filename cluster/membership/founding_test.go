package membership

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"trivet/fsm"
)

func TestFindCluster(t *testing.T) {
	silent := errors.New("no answer")
	fresh := func(id fsm.NodeID, name string) Peer { return Peer{ID: id, Name: name, Expect: 3} }
	b, c := fresh(6, "b"), fresh(7, "c")
	for name, row := range map[string]struct {
		search  Search // of node 5, named a
		want    Founding
		waiting string
	}{
		"alone":                {search: Search{Expect: 1}, want: Founding{Founders: []fsm.NodeID{5}}},
		"alone, a seed silent": {search: Search{Expect: 1, SeedErr: silent}, waiting: "no answer"},
		"alone, a peer silent": {search: Search{Expect: 1, Peers: []Peer{{ID: 6, Err: silent}}}, waiting: "no answer"},
		"never a founder":      {search: Search{Peers: []Peer{b, c}}, waiting: "no node to join"},
		"the lowest of enough": {search: Search{Expect: 3, Peers: []Peer{fresh(8, "d"), c, b}}, want: Founding{Founders: []fsm.NodeID{5, 6, 7}}},
		"not the lowest":       {search: Search{Expect: 3, Peers: []Peer{fresh(4, "d"), b}}, waiting: "another node"},
		"too few":              {search: Search{Expect: 3, Peers: []Peer{b}}, waiting: "2 of 3"},
		"names repeated":       {search: Search{Expect: 3, Peers: []Peer{b, fresh(7, "b"), fresh(8, "a")}}, waiting: "2 of 3"},
		"another number":       {search: Search{Expect: 3, Peers: []Peer{b, {ID: 7, Name: "c", Expect: 5}}}, waiting: "2 of 3"},
		"a peer has a cluster": {search: Search{Expect: 3, Peers: []Peer{b, c, {ID: 8, Cluster: "x"}}}, want: Founding{Cluster: "x"}},
		"it has no leader": {
			search: Search{Expect: 3, Peers: []Peer{b, c, {ID: 8, Cluster: "x", Leaderless: true}}}, waiting: "without a leader",
		},
		"it has no leader, and a lost member is asked first": {
			search:  Search{Expect: 3, Peers: []Peer{{ID: 8, HasCluster: true, Err: silent}, {ID: 9, Cluster: "x", Leaderless: true}}},
			waiting: "without a leader",
		},
		"it was recovered": {
			search: Search{Expect: 3, Peers: []Peer{{ID: 8, Cluster: "x", Leaderless: true}, {ID: 9, Cluster: "y"}}},
			want:   Founding{Cluster: "y"},
		},
		"a silent peer has one": {
			search: Search{Expect: 3, Peers: []Peer{b, c, {ID: 8, HasCluster: true, Err: silent}}}, waiting: "has a cluster",
		},
		"made a founder by a peer": {
			search: Search{Expect: 2, Peers: []Peer{{ID: 4, Cluster: "x", Founders: []fsm.NodeID{4, 5}}}},
			want:   Founding{"x", []fsm.NodeID{4, 5}},
		},
	} {
		row.search.Self, row.search.Name = 5, "a"
		got, err := FindCluster(row.search)
		if !reflect.DeepEqual(got, row.want) || (err == nil) != (row.waiting == "") || !strings.Contains(fmt.Sprint(err), row.waiting) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestCheckPledge(t *testing.T) {
	const long = ListenBeforeFounding
	for name, c := range map[string]struct {
		pledger Pledger
		expect  int
		given   bool
	}{
		"free":                     {Pledger{Expect: 3, Listened: long}, 3, true},
		"just started":             {Pledger{Expect: 3}, 3, false},
		"just started, alone":      {Pledger{Expect: 1}, 1, true},
		"just started, with seeds": {Pledger{Expect: 1, HasSeeds: true}, 1, false},
		"another number":           {Pledger{Expect: 5, Listened: long}, 3, false},
		"called by a cluster":      {Pledger{Expect: 3, Listened: long, KnowsCluster: true}, 3, false},
		"promised to another":      {Pledger{Expect: 3, Listened: long, PledgedToOther: true}, 3, false},
	} {
		if err := CheckPledge(c.pledger, c.expect); (err == nil) != c.given {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
