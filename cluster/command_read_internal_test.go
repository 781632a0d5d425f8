package cluster

import "testing"

func TestAReadIndexThatWasLostWithItsLeaderDoesNotStick(t *testing.T) {
	var reads readRequests
	reads.answer(reads.ask(), 20)
	later := reads.ask()
	reads.answer(later, 15)
	reads.answer(later-1, 12) // a late copy
	if index, answered := reads.answerTo(later); !answered || index != 15 {
		t.Errorf("the later read waits for %d (answered: %v)", index, answered)
	}
}
