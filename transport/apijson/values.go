package apijson

// Text is bytes that need not be UTF-8.
type Text struct {
	Text      string `json:"text"`
	Exact     []byte `json:"base64,omitempty"` // only if Text cannot be
	Bytes     int    `json:"bytes"`
	Truncated bool   `json:"truncated"`
}

// Key is a key and its value.
type Key struct {
	Key   string `json:"key"`
	Ref   string `json:"ref"`
	Value Text   `json:"value"`
	TTLMS int64  `json:"ttl_ms,omitempty"`
}

// Counter is a counter, whose value is text in JSON so that JavaScript keeps it exact.
type Counter struct {
	Key   string `json:"key"`
	Ref   string `json:"ref"`
	Value int64  `json:"value,string"`
}

// List describes a list.
type List struct {
	Key     string `json:"key"`
	Ref     string `json:"ref"`
	Length  int64  `json:"length"`
	Waiters int64  `json:"waiters"`
}

// ListItem is an item of a list.
type ListItem struct {
	Index int64 `json:"index"`
	Value Text  `json:"value"`
}

// Barrier is a round under way.
type Barrier struct {
	Key     string `json:"key"`
	Ref     string `json:"ref"`
	Count   int64  `json:"count"`
	Waiting int64  `json:"waiting"`
}
