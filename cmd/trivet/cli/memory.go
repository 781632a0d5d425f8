package cli

import (
	"fmt"
	"net/http"

	"trivet/transport/apijson"
)

type memoryCmd struct{ remote }

func (c *memoryCmd) Run() error {
	var memory apijson.Memory
	if err := c.call(http.MethodGet, "/v1/memory", nil, &memory); err != nil {
		return err
	}
	lines := []string{"KIND\tCOUNT\tABOUT"}
	for _, kind := range memory.Kinds {
		lines = append(lines, fmt.Sprintf("%s\t%d\t%s", cell(kind.Kind), kind.Count, inBinaryUnits(uint64(kind.Bytes))))
	}
	budget := choose(memory.BudgetBytes == 0, ", with no budget", " of a budget of "+inBinaryUnits(memory.BudgetBytes))
	return c.print(memory, append(lines, "", "This node's heap holds "+inBinaryUnits(memory.HeapBytes)+budget+".")...)
}

func inBinaryUnits(bytes uint64) string {
	text, size := fmt.Sprint(bytes, " B"), float64(bytes)
	for _, unit := range []string{"KiB", "MiB", "GiB"} {
		size /= 1024
		if size >= 1 {
			text = fmt.Sprintf("%.1f %s", size, unit)
		}
	}
	return text
}
