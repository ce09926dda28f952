package cluster

// Key-value data takes four keys. A name is kv.Name.
//
//	values:heads   hash: name -> "size modified_at expires_at middleware-in-hex CRC-32-of-the-data ",
//	               then lscache.v1.Value without its data
//	values:data    hash: name -> the data
//	values:expiry  sorted set of the names that expire, by expires_at
//	values:usage   hash: "values" and "bytes", and both again with ":middleware-in-hex";
//	               "id" and "writes", which with "values" are the valueMark

import (
	"errors"
	"fmt"
	"hash/crc32"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// encodeValue returns a value's name, head and data, as the scripts take them.
func encodeValue(value *pb.Value) ([]any, error) {
	name := kv.NameOfValue(value)
	prefix := fmt.Appendf(nil, "%d %d %d %x %s ", kv.Size(value), value.GetModifiedAt(), value.GetExpiresAt(),
		value.GetSubject().GetMiddleware(), dataChecksum(value.GetData()))
	head, err := proto.MarshalOptions{}.MarshalAppend(prefix, kv.Head(value))
	return []any{name[:], head, value.GetData()}, err
}

func dataChecksum(data []byte) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE(data)) }

func decodeValueHead(text string) (head *pb.Value, checksum string, err error) {
	parts := strings.SplitN(text, " ", 6)
	head = &pb.Value{}
	if len(parts) != 6 || proto.Unmarshal([]byte(parts[5]), head) != nil {
		return nil, "", errors.New("its head cannot be read")
	}
	return head, parts[4], nil
}

// decodeValue takes a head and its data.
func decodeValue(reply []string) (*pb.Value, error) {
	value, checksum, err := decodeValueHead(reply[0])
	if err != nil {
		return nil, err
	}
	if value.Data = []byte(reply[len(reply)-1]); dataChecksum(value.Data) != checksum {
		return nil, errors.New("its data does not match its checksum")
	}
	return value, nil
}

// valueScript ends the body's reply with the marks from before and after it.
func valueScript(body string) *script {
	return newTimedScript(memoryLua+valuesLua+`
local function body()`+body+`
end
local function mark() return field('id', ''), field('writes', '0'), field('values', '0') end
repair()
local before = {mark()}
local reply = body()
for _, parts in ipairs({before, {mark()}}) do
  for _, part in ipairs(parts) do table.insert(reply, part) end
end
return reply`, "values:heads", "values:data", "values:expiry", "values:usage", "shared:entries", "shared:use")
}

const valuesLua = `
local heads, data, expiry, usage = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local now = math.floor(micros / 1000)

local function field(name, default) return redis.call('HGET', usage, name) or default end
local function identify(call)
  if not field('id') then call('HSET', usage, 'id', string.format('%d', micros)) end
end
local function wrote()
  identify(redis.call)
  redis.call('HINCRBY', usage, 'writes', 1)
end

local function parse(head)
  if not head then return nil end
  local size, modified, expires, middleware = string.match(head, '^(%d+) (%-?%d+) (%d+) (%x*) ')
  if not size then return {size = 0, modified = 0, expires = 0} end
  return {size = tonumber(size), modified = tonumber(modified), expires = tonumber(expires), middleware = middleware}
end
local function held(name) return parse(redis.call('HGET', heads, name)) end
local function live(head) return head and (head.expires == 0 or head.expires > now) end

local function count(head, sign)
  if not head or not head.middleware then return end
  for _, suffix in ipairs({'', ':' .. head.middleware}) do
    redis.call('HINCRBY', usage, 'bytes' .. suffix, sign * head.size)
    if redis.call('HINCRBY', usage, 'values' .. suffix, sign) <= 0 then
      redis.call('HDEL', usage, 'bytes' .. suffix, 'values' .. suffix)
    end
  end
end

-- A full Redis checks only a script's first write, so the data goes first.
local function put(name, text, bytes)
  local old, new = held(name), parse(text)
  redis.call('HSET', data, name, bytes)
  redis.call('HSET', heads, name, text)
  if new.expires == 0 then redis.call('ZREM', expiry, name) else redis.call('ZADD', expiry, new.expires, name) end
  count(old, -1)
  count(new, 1)
  wrote()
end

local function remove(name)
  local head = held(name)
  redis.call('HDEL', data, name)
  redis.call('HDEL', heads, name)
  redis.call('ZREM', expiry, name)
  count(head, -1)
  if head then wrote() end
  return live(head)
end

local function sweep()
  local due = redis.call('ZRANGEBYSCORE', expiry, '-inf', now, 'LIMIT', 0, 256)
  for _, name in ipairs(due) do remove(name) end
  return #due
end

-- A Redis that evicts takes whole keys. What is left of the others must not read as damage, or hold the quota.
local function repair()
  local present, counted = redis.call('EXISTS', heads, data), field('values')
  if present == 1 or present == 0 and counted then
    redis.call('UNLINK', heads, data, expiry, usage)
  elseif present == 2 then
    if not counted and not field('id') then
      local all = redis.call('HGETALL', heads)
      for i = 2, #all, 2 do count(parse(all[i]), 1) end
    end
    identify(redis.pcall)
  end
end

-- Values stop at 80% of maxmemory, so that purges still fit. The shared tier gives way to them.
local function crowded()
  local taken, most, evicts = memory()
  if not most or evicts or taken <= most * 0.8 then return false end
  if taken - (redis.call('HGET', KEYS[5], 'bytes') or 0) > most * 0.8 then return true end
  if taken > most * 0.85 then redis.call('UNLINK', KEYS[5], KEYS[6]) end
  return false
end

-- refuse returns nil if a value fits. Else it says why not, with the value's size and the bytes in use.
local function refuse(name, text, quota, full)
  local size = parse(text).size
  while true do
    local old, used = (held(name) or {size = 0}).size, field('bytes', '0')
    if size <= old or not full and used - old + size <= tonumber(quota) then return nil end
    if sweep() == 0 or full then return {full and 'memory' or 'quota', tostring(size), used} end
  end
end
`

var (
	setScript = valueScript(`
local refusal = refuse(ARGV[1], ARGV[2], ARGV[4], crowded())
if not refusal then put(ARGV[1], ARGV[2], ARGV[3]) end
return refusal or {}`)

	// The reply is the counts of stored, kept and expired values, then any refusal.
	importScript = valueScript(`
local stored, kept, expired, full, refusal = 0, 0, 0, crowded(), nil
for i = 3, #ARGV, 3 do
  local old, new = held(ARGV[i]), parse(ARGV[i + 1])
  if not live(new) then
    expired = expired + 1
  elseif ARGV[2] == '0' and live(old) and old.modified >= new.modified then
    kept = kept + 1
  else
    refusal = refuse(ARGV[i], ARGV[i + 1], ARGV[1], full)
    if refusal then break end
    put(ARGV[i], ARGV[i + 1], ARGV[i + 2])
    stored = stored + 1
  end
end
return {tostring(stored), tostring(kept), tostring(expired), unpack(refusal or {})}`)

	// It takes names in one string, their length, and the size of a page. The reply is heads and data.
	exportScript = valueScript(`
local records, step, room = {}, tonumber(ARGV[2]), tonumber(ARGV[3])
for at = 1, #ARGV[1], step do
  local name = string.sub(ARGV[1], at, at + step - 1)
  for _, key in ipairs({heads, data}) do
    table.insert(records, redis.call('HGET', key, name) or '')
    room = room - #records[#records]
  end
  if room <= 0 then break end
end
return records`)

	getScript = valueScript(`
local head, bytes = redis.call('HGET', heads, ARGV[1]), redis.call('HGET', data, ARGV[1])
if not head and not bytes then return {} end
return {head or '', bytes or ''}`)

	deleteScript = valueScript(`
local existed = 0
for _, name in ipairs(ARGV) do
  if remove(name) then existed = existed + 1 end
end
return {tostring(existed)}`)

	// The reply is the next cursor, then names and heads.
	scanScript = valueScript(`
local page = redis.call('HSCAN', heads, ARGV[1], 'COUNT', 256)
table.insert(page[2], 1, page[1])
return page[2]`)

	usageScript = valueScript(`
return {redis.call('HGET', usage, 'values' .. ARGV[1]) or '0', redis.call('HGET', usage, 'bytes' .. ARGV[1]) or '0'}`)

	sweepScript = valueScript(`return {tostring(sweep())}`)

	migrateScript = valueScript(`
for i = 1, #ARGV, 3 do
  local old, new = held(ARGV[i]), parse(ARGV[i + 1])
  if live(new) and (not live(old) or old.modified < new.modified) then put(ARGV[i], ARGV[i + 1], ARGV[i + 2]) end
end
return {}`)
)
