package op

const (
	// MaxSteps is the allowance of one phase of an entry: a part's Advance, or all the commands.
	// A step is a few changes to trees, some 4 µs, so that all phases together stay under 100 ms.
	MaxSteps = 4096
	// EventsPerStep is how many events cost as much as one step.
	EventsPerStep = 8
)

// work is what the current phase has done.
type work struct {
	steps         int
	firstDelivery int
}

// BeginPhase renews the allowance, so that one part's backlog never holds up another's deadlines.
func (tx *Tx) BeginPhase() { tx.work = work{firstDelivery: len(tx.Deliveries)} }

// Spend counts steps against the allowance. Events count by themselves.
func (tx *Tx) Spend(steps int) { tx.work.steps += steps }

// Exhausted reports whether the allowance is used up. Work that can wait must then be left
// to a later entry, which [Part.Next] asks for. Below [ResilienceLevel] there is no allowance.
func (tx *Tx) Exhausted() bool {
	events := len(tx.Deliveries) - tx.work.firstDelivery
	return tx.Level >= ResilienceLevel && tx.work.steps+events/EventsPerStep >= MaxSteps
}
