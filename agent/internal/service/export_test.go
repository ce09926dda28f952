package service

func (c *Cache) CutReaders() int64 { return c.pins.Cut() }
