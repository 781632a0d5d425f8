package httpapi

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"trivet/runners/parse"
)

// trialField finds a field that could ask for a dry run, and its value: in JSON, in a form, or in JSON whose quotes a shell has eaten.
var trialField = regexp.MustCompile(
	`(?i)(?:^|[{,&])\s*["']?(dry|dry[-_ ]?run|preview|simulate|pretend|no[-_]?op|what[-_]?if|(?:check|validate)(?:[-_]?only)?)["']?\s*[:=]\s*["']?(\w*)`)

// refuseBody takes only a body that says nothing: an empty one, {} or null.
func refuseBody(body []byte) error {
	var fields map[string]json.RawMessage
	if err := decodeJSON(body, &fields); err != nil || len(fields) == 0 {
		return err
	}
	return badRequest(fmt.Errorf("unknown field %.64q; this route takes none", slices.Min(slices.Collect(maps.Keys(fields)))))
}

// ignoreBody is for the routes that have always taken any body. It refuses only one that asks not to act.
func ignoreBody(body []byte) error {
	for _, field := range trialField.FindAllSubmatch(body, -1) {
		value := cmp.Or(string(field[2]), "null")
		if on, err := parse.Bool(value); value != "null" && (on || err != nil) {
			return badRequest(fmt.Errorf("unknown field %q; this route has no dry run", field[1]))
		}
	}
	return nil
}
