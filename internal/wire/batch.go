package wire

// Batch is packets laid end to end, as segmentation offload wants them.
type Batch struct {
	Bytes []byte
	Ends  []int // where each packet ends in Bytes
}

// Add appends the packet for m and returns its length.
func (b *Batch) Add(c Codec, m Message) int {
	start := len(b.Bytes)
	b.Bytes = c.Append(b.Bytes, m)
	if len(b.Bytes) > start {
		b.Ends = append(b.Ends, len(b.Bytes))
	}
	return len(b.Bytes) - start
}

// Start is where packet i begins in Bytes.
func (b *Batch) Start(i int) int {
	if i == 0 {
		return 0
	}
	return b.Ends[i-1]
}

// Packet returns packet i.
func (b *Batch) Packet(i int) []byte {
	return b.Bytes[b.Start(i):b.Ends[i]]
}

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	b.Bytes, b.Ends = b.Bytes[:0], b.Ends[:0]
}
