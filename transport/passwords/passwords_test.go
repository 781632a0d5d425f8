package passwords

import (
	"slices"
	"testing"
)

func TestASetIsNeverEmptiedAndNeverAcceptsNothing(t *testing.T) {
	if New() != nil || New("") != nil {
		t.Error("a set without a value asks for one")
	}
	set := New("old")
	for _, step := range []struct{ given, want []string }{
		{[]string{"new", "old"}, []string{"new", "old"}},
		{[]string{"new", ""}, []string{"new"}},
		{[]string{""}, []string{"new"}},
	} {
		set.Replace(step.given...)
		if got := set.Values(); !slices.Equal(got, step.want) {
			t.Errorf("after %q it holds %q", step.given, got)
		}
	}
}
