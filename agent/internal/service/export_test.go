package service

func (c *Cache) CutReaders() int64 { return c.pins.Cut() }

// EndEagerCopies leaves the queue as a flood of new entries does.
func (c *Cache) EndEagerCopies() { c.copies.Eager.SetBurst(0) }
