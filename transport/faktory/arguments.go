package faktory

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// maxListBytes limits a list of queues, which each FETCH carries through the log.
const maxListBytes = 64 << 10

// decodeObject reads the argument of a command that is off the hot path.
func decodeObject(args []byte, into any) error {
	err := json.Unmarshal(args, into)
	var mismatch *json.UnmarshalTypeError
	switch {
	case err != nil && !errors.As(err, &mismatch):
		return fmt.Errorf("invalid JSON: %w", err)
	case !bytes.HasPrefix(bytes.TrimSpace(args), []byte("{")):
		return errors.New("the argument must be a JSON object")
	case err != nil:
		return fmt.Errorf("%s: expected %s, got %.32s", mismatch.Field, jsonNames[mismatch.Type.Kind()], mismatch.Value)
	default:
		return nil
	}
}

var jsonNames = map[reflect.Kind]string{
	reflect.String:  "a string",
	reflect.Int64:   "an integer",
	reflect.Float64: "a number",
	reflect.Slice:   "an array",
	reflect.Struct:  "an object",
}

// splitList reads names that any number of spaces set apart.
func splitList(args []byte) ([]string, error) {
	if len(args) > maxListBytes {
		return nil, fmt.Errorf("a list of queues may be at most %d bytes", maxListBytes)
	}
	return strings.Fields(string(args)), nil
}
