package tunnel

import "time"

const (
	// Path is the HTTP route that a proxy upgrades to a link.
	Path = "/v1/proxy"
	// Protocol is the name in its Upgrade header.
	Protocol = "trivet-tunnel"
)

// Status is what a node tells its proxies, as JSON, whenever it changes.
type Status struct {
	Name    string `json:"name"`
	ID      string `json:"id"`
	Cluster string `json:"cluster"`

	Ready   bool `json:"ready"`
	Leaving bool `json:"leaving"`
	// Resumable is false below the feature level that streams need.
	Resumable bool `json:"resumable"`
	// Steady is true if the node has seen every recent entry, and none only through a snapshot.
	Steady bool `json:"steady"`

	Ports map[string]PortStatus `json:"ports"`
	// Members has the HTTP address of each member, by its ID.
	Members map[string]string `json:"members"`
}

// PortStatus describes one of a node's open ports.
type PortStatus struct {
	Number        int  `json:"number"`
	TLS           bool `json:"tls"`
	Authenticated bool `json:"authenticated"`
	// Withheld says why this link has no streams for the port, if it has none.
	Withheld string `json:"withheld,omitempty"`
}

// Opening is all that a node needs, as JSON, to take a client's connection over.
// The node made Ticket and State, and checks them again, since anyone may open a link.
type Opening struct {
	Port   string `json:"port"`
	Client string `json:"client"` // its address, for the log
	Epoch  uint64 `json:"epoch"`  // counts the streams that the connection has had

	Ticket    []byte `json:"ticket,omitempty"`
	State     []byte `json:"state,omitempty"`
	Position  uint64 `json:"position,omitempty"`  // of the latest checkpoint, where the input starts again
	Sent      uint64 `json:"sent,omitempty"`      // earlier nodes were sent the input up to here
	Forgotten uint64 `json:"forgotten,omitempty"` // as in the latest Forgotten frame
	Pushes    uint64 `json:"pushes,omitempty"`    // the number of the last push that the client got

	// Waited is how long the oldest open request has been waiting, or 0 if there is none.
	Waited time.Duration `json:"waited,omitempty"`
}
