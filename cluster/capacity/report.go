package capacity

import "trivet/fsm/codec"

// Report is what a node tells its leader about itself. The leader answers with one for the cluster.
type Report struct {
	ShortOfMemory bool
	ShortOfDisk   bool
	Snapshotting  bool
}

// Fields implements [codec.Value].
func (r *Report) Fields(c *codec.Codec) {
	codec.Bool(c, &r.ShortOfMemory)
	codec.Bool(c, &r.ShortOfDisk)
	codec.Bool(c, &r.Snapshotting)
}

// Combine returns the report for a cluster of so many voters, from those of the reachable ones.
// The cluster is short if it could not keep a majority without the voters that are, since they
// store whatever any node accepts. It is snapshotting if any voter is.
func Combine(voters int, reachable []Report) Report {
	var cluster Report
	withRoom := 0
	for _, r := range reachable {
		cluster.ShortOfMemory = cluster.ShortOfMemory || r.ShortOfMemory
		cluster.ShortOfDisk = cluster.ShortOfDisk || r.ShortOfDisk
		cluster.Snapshotting = cluster.Snapshotting || r.Snapshotting
		if !r.ShortOfMemory && !r.ShortOfDisk {
			withRoom++
		}
	}
	if 2*withRoom > voters {
		cluster.ShortOfMemory, cluster.ShortOfDisk = false, false
	}
	return cluster
}
