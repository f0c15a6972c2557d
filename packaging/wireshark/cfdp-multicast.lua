-- A Wireshark dissector for cfdp's multicast wires: native, RFC 1235 and CFTP.
-- It follows docs/spec/native.md and docs/spec/classic-wires.md; packaging/wireshark/README.md says how to use it.
-- It is one file so that installing it is one copy. Wireshark's own "cfdp" is the CCSDS protocol.

local proto = Proto("cfdpmc", "cfdp Multicast File Transfer")

local wires = { "native", "rfc1235", "cftp" }
proto.prefs.control_ports = Pref.range("Control ports", "120,6120", "Where requests go, by UDP or TCP", 65535)
proto.prefs.data_ports = Pref.range("Data ports", "6121", "Where blocks go", 65535)
proto.prefs.wire = Pref.enum("Wire", 0, "Read every packet as this wire",
    { { 1, "detect", 0 }, { 2, wires[1], 1 }, { 3, wires[2], 2 }, { 4, wires[3], 3 } }, false)

---------------------------------------------------------------------------------------------------- Fields

local outcomes = { [0] = "delivered", "failed", "skipped" }
local causes = {
    [0] = "unavailable", "no such name", "no such ticket", "source changed", "cancelled", "closed", "outrun", "busy",
}
local kinds = { "folder", "stream" }

local fields, widths = {}, {}

local function define(kind, labels, ...)
    for name, label in pairs(labels) do
        fields[name] = ProtoField[kind]("cfdpmc." .. name, label, ...)
        widths[name] = math.floor((tonumber(kind:match("^uint(%d+)")) or 0) / 8)
    end
end

define("string", {
    wire = "Wire", message = "Message", name = "Name", after = "Names after", host = "Host", detail = "Detail",
    meta = "Metadata",
})
define("bytes", {
    data = "Data", serial = "Serial", root = "Root", hash = "Chunk hash", signature = "Ed25519 signature",
    session = "Session", ciphertext = "Encrypted packet", gcm_tag = "GCM tag", padding = "Padding",
    ["extension.value"] = "Value", user_data = "User data",
})
define("uint8", {
    type = "Type", k = "Blocks in a stripe", symbol = "Symbol", count = "Count", audience = "Audience (log2)",
    extension = "Extension", ["want.need"] = "Need", ["want.block"] = "Block", level = "Level",
}, base.DEC)
define("uint16", {
    block = "Block number", length = "Length", offset = "Offset in the symbol", block_count = "Block count",
    max_piece = "Largest piece", probe = "Probe number", data_port = "Data port", control_port = "Control port",
    missing = "Missing block", train = "Train", band = "Band",
}, base.DEC)
define("uint32", {
    stripe = "Stripe", block_size = "Block size", head = "Manifest length", chunk = "First chunk", poll = "Poll number",
    packets = "Block packets so far", current = "Current stripe", extent = "Extent", floor = "Floor", room = "Room",
    chunks_held = "Chunks held", host_drops = "Dropped in the host", counter = "Counter",
    ["want.stripe"] = "Want of stripe", layer_rows = "Layer rows so far", ["band.first"] = "First stripe",
    round_trip = "Round trip (µs)", interval = "Interval (µs)", delay = "Delay (µs)", arrival = "Arrival (µs)",
    span = "First to last (µs)", longest = "Longest gap (µs)",
    spread = "Spread (µs)", spacing = "Spacing (µs)", outage = "Planned outage (µs)",
    place = "Place in the list", oldest = "Oldest place", newest = "Newest place",
}, base.DEC)
define("uint64", { size = "Size", holes = "Holes", age = "Age (ms)", uptime = "Uptime (ms)" }, base.DEC)
define("uint64", { elapsed = "Since the first block (ms)" }, base.DEC)
define("uint64", { file_version = "File version", list = "List" }, base.HEX)
define("uint8", { version = "Version", flags = "Flags", ["want.form"] = "Form" }, base.HEX)
define("uint32", {
    ticket = "Ticket", checksum = "Checksum", nonce = "Nonce", invitation = "Invitation", pilot = "Pilot",
    print = "Print",
    follows = "Follows ticket",
}, base.HEX)
define("uint64", { receiver = "Receiver", addressee = "Addressee", cookie = "Cookie", identity = "Identity" }, base.HEX)
define("uint64", { ["band.members"] = "Members", ["band.packed"] = "Packed members" }, base.HEX)
define("uint8", { outcome = "Outcome" }, base.DEC, outcomes)
define("uint8", { cause = "Cause" }, base.DEC, causes)
define("uint8", { order = "Order" }, base.DEC, { [0] = "time this train", "take unicast", "go back to the group" })
define("uint8", { kind = "Kind" }, base.DEC, kinds)
define("double", { loss = "Loss (%)", loss_limit = "Loss limit (%)", share = "Share held (%)" })
define("absolute_time", { modified = "Modified", issued = "Issued" }, base.UTC)
define("ipv4", { group = "Group", origin = "First came from", server = "Server" })
define("ipv6", { group6 = "Group", origin6 = "First came from" })
define("bool", {
    ["checksum.good"] = "Checksum is right", parity = "Parity", eot = "End of transmission",
    ["want.packed"] = "Held packed",
    push = "Push", one_way = "OneWay", sealed = "Sealed (has the root)", executable = "Executable",
    carousel = "Carousel",
    open = "Open", held = "Held", crowded = "Crowded", direct = "Direct", polled = "Polled", prompt = "Prompt",
    called = "Called", surveying = "Surveying", to_group = "ToGroup", more = "More", has_key = "The sender has a key",
    answer = "Answer", listening = "Listening", receiving = "Receiving", lagging = "Lagging", unicast = "Unicast",
    waiting = "Waiting", refusing = "Refusing", check_in = "CheckIn", steerable = "Steerable",
    layered = "Layered", has_packed = "Has packed members", last = "Last", withdrawn = "Withdrawn",
})
for span, label in pairs {
    open_stripes = "Open stripes",
    planned = "Planned stripes", run = "Stripes wanted whole", hashes = "Hashes wanted", prints = "Prints wanted",
    zeros = "Chunks of zeros",
} do
    define("uint32", { [span .. ".first"] = label .. ", from", [span .. ".count"] = "Count" }, base.DEC)
end
proto.fields = fields

local experts = {
    malformed = ProtoExpert.new("cfdpmc.malformed", "Malformed packet", expert.group.MALFORMED, expert.severity.ERROR),
    checksum = ProtoExpert.new("cfdpmc.checksum.bad", "Wrong checksum", expert.group.CHECKSUM, expert.severity.ERROR),
    cut = ProtoExpert.new("cfdpmc.cut", "The capture holds only part of the packet",
        expert.group.UNDECODED, expert.severity.NOTE),
}
proto.experts = experts

---------------------------------------------------------------------------------------------------- Checksums

-- Lua 5.3 brought the operator, which 5.2 cannot parse, and 5.4 dropped the library.
local xor = (load("return function(a, b) return a ~ b end") or function() return bit32.bxor end)()

local function has_bit(byte, bit) return math.floor(byte / 2 ^ bit) % 2 == 1 end

-- number reads big-endian bytes at an offset from 0. Those past the end count as zeros.
local function number(raw, offset, width)
    local n = 0
    for i = offset + 1, offset + width do n = n * 256 + (raw:byte(i) or 0) end
    return n
end

local crc_table = {}
for byte = 0, 255 do
    local crc = byte
    for _ = 1, 8 do crc = xor(math.floor(crc / 2), crc % 2 * 0x82f63b78) end
    crc_table[byte] = crc
end

local function crc_holds(raw)
    local crc, byte, floor = 0xffffffff, string.byte, math.floor
    for i = 1, #raw - 4 do crc = xor(crc_table[xor(crc % 256, byte(raw, i))], floor(crc / 256)) end
    return #raw >= 12 and 0xffffffff - crc == number(raw, #raw - 4, 4)
end

local function sum_holds(raw)
    local sum = 0
    for offset = 0, #raw - 1, 4 do sum = sum + number(raw, offset, 4) end
    return #raw >= 10 and sum % 0x100000000 == 0
end

---------------------------------------------------------------------------------------------------- Reader

-- A Reader takes fields off part of a packet and adds them to a tree. It throws a table at the first fault.
local Reader = {}
Reader.__index = Reader

local function need(holds, fault)
    if not holds then error({ fault = fault }) end
end

local function reader(tvb, tree, at, stop)
    return setmetatable({ tvb = tvb, tree = tree, at = at, stop = stop }, Reader)
end

function Reader:left() return self.stop - self.at end

function Reader:take(length)
    need(length <= self:left(), "a field runs past the end")
    if self.at + length > self.tvb:len() then error({ cut = true }) end
    self.at = self.at + length
    return self.tvb(self.at - length, length)
end

-- part returns a reader for the next bytes.
function Reader:part(length, tree)
    need(length <= self:left(), "a length runs past the end")
    self.at = self.at + length
    return reader(self.tvb, tree or self.tree, self.at - length, self.at)
end

-- under makes the fields that read takes the children of an item, which grows to cover them.
function Reader:under(item, start, read)
    local tree = self.tree
    self.tree = item
    read()
    self.tree = tree
    item:set_len(self.at - start)
end

function Reader:uint(name, width)
    local range = self:take(width or widths[name])
    local item = self.tree:add(fields[name], range)
    return range:len() > 4 and range:uint64():tonumber() or range:uint(), item
end

function Reader:uints(...)
    for _, name in ipairs { ... } do self:uint(name) end
end

function Reader:count(limit)
    local count = self:uint("count")
    need(count <= limit, "a count is over its limit of " .. limit)
    return count
end

function Reader:bytes(name, length)
    length = length or self:left()
    if length > 0 then self.tree:add(fields[name], self:take(length)) end
    return length
end

function Reader:derived(name, value) self.tree:add(fields[name], value):set_generated() end

local function utf8_of(range) return range:len() > 0 and range:string(ENC_UTF_8) or "" end

function Reader:string(limit)
    local length = self:take(2):uint()
    need(length <= limit, "a text is over its limit of " .. limit)
    return utf8_of(self:take(length))
end

function Reader:since(start) return self.tvb(start, self.at - start) end

function Reader:text(name, limit)
    local start, text = self.at, self:string(limit)
    self.tree:add(fields[name], self:since(start), text)
    return text
end

-- padded_name reads a name that ends at the first NUL of its field.
function Reader:padded_name(length)
    local field = self:take(length)
    local name = utf8_of(field(0, #field:raw():match("^[^\0]*")))
    self.tree:add(fields.name, field, name)
    return name
end

function Reader:fraction(name)
    local range = self:take(2)
    local percent = math.floor(range:uint() / 65535 * 10000 + 0.5) / 100
    self.tree:add(fields[name], range, percent)
    return percent
end

function Reader:instant(name)
    local range = self:take(8)
    local micros = range:int64():tonumber()
    if micros == 0 then return end
    self.tree:add(fields[name], range, NSTime.new(math.floor(micros / 1e6), math.floor(micros % 1e6) * 1000))
end

function Reader:address(name, length)
    need(length == 4 or length == 16, "an address has neither 4 nor 16 bytes")
    self.tree:add(fields[length == 4 and name or name .. "6"], self:take(length))
end

-- flags reads a byte whose bits are named from the lowest. It returns the set ones, as a set and in words.
function Reader:flags(...)
    local byte, item = self:uint("flags")
    local set, words = {}, ""
    for i, name in ipairs { ... } do
        set[name] = has_bit(byte, i - 1)
        item:add(fields[name], self:since(self.at - 1), set[name])
        if set[name] then words = words .. " " .. name end
    end
    item:append_text(words)
    return set, words
end

function Reader:span(name)
    local first, item = self:uint(name .. ".first")
    local count
    self:under(item, self.at - 4, function() count = self:uint(name .. ".count") end)
    need(first + count < 0x100000000, "a span reaches 2^32")
    return count
end

-- spans returns how many things the spans cover.
function Reader:spans(name, limit)
    local total = 0
    for _ = 1, self:count(limit) do total = total + self:span(name) end
    return total
end

---------------------------------------------------------------------------------------------------- The native wire

local PLAIN, ENCRYPTED, LEAST_ENCRYPTED = 0xc1, 0xc2, 40

-- Each type has a name, a body and maybe extensions. A body gets readers for itself and for the header's A and B,
-- and a table to share with the extensions. It returns words for the Info column, and so may an extension.
local types = {}

local function symbol(r, a, b)
    local k, index, stripe = a:uint("k"), b:uint("symbol"), r:uint("stripe")
    need(k > 0, "a stripe has no blocks")
    r:derived("parity", index >= k)
    return ("stripe=%d %s=%d k=%d"):format(stripe, index >= k and "parity" or "block", index, k)
end

local function data(r, length)
    need(r:bytes("data", length) > 0, "there is no data")
end

local function block(r, a, b)
    local info = symbol(r, a, b) .. " len=" .. r:left()
    data(r)
    return info
end

local function piece(r, a, b)
    local info, offset, length = symbol(r, a, b), r:uint("offset"), r:uint("length")
    need(offset + r:left() <= length, "the piece reaches past its symbol")
    info = ("%s offset=%d len=%d"):format(info, offset, r:left())
    data(r)
    return info
end

local signature = { "signature", function(r) r:bytes("signature", math.min(r:left(), 64)) return "signed" end }

local function question(field)
    return function(r, a)
        need(r.stop + 4 >= 1200, "a request is not padded to 1,200 bytes")
        local _, words = a:flags("to_group")
        r:uint("nonce")
        return ('%s="%s"%s'):format(field, r:text(field, 512), words)
    end
end

local function metadata(r)
    while r:left() > 0 do
        local start, key = r.at, r:string(850)
        local pair = key .. "=" .. r:string(850)
        r.tree:add(fields.meta, r:since(start), pair)
    end
end

local group = { "group", function(r) r:address("group", r:left()) end }

types[1] = { "Block", block }

types[2] = { "Ticket", function(r, a, b, ticket)
    local flags, words = a:flags("push", "one_way", "sealed", "executable", "carousel", "check_in")
    local k = b:uint("k")
    r:uint("nonce")
    r:bytes("serial", 16)
    local size, block_size = r:uint("size"), r:uint("block_size", 2)
    r:instant("modified")
    local name = r:text("name", 512)
    if flags.sealed then r:bytes("root", 32) end
    need(name ~= "", "the name is empty")
    need(size <= 2 ^ 48 and block_size >= 16 and block_size <= 65000 and k > 0 and size < (2 ^ 32 - 2) * k * block_size,
        "the layout is past its limits")
    ticket.size, ticket.sealed, ticket.one_way = size, flags.sealed, flags.one_way
    return ('name="%s" size=%.0f%s'):format(name, size, words)
end, {
    { "metadata", metadata },
    signature,
    group,
    { "issued", function(r) r:instant("issued") end },
    { "holes", function(r) r:uint("holes") end },
    { "age", function(r) r:uint("age", 5) end },
    { "follows", function(r) r:uint("follows") end },
    { "sending", function(r, ticket)
        if not ticket.one_way then return end
        r:uints("file_version", "list")
        local place = r:uint("place")
        r:uint("packets")
        r:uint("elapsed", 5)
        r:uint("outage")
        return "place=" .. place
    end },
    [128] = { "recipients", function(r) repeat r:uint("addressee") until r:left() == 0 end },
    [129] = { "kind", function(r, ticket)
        local kind, open, head = kinds[r:uint("kind")], r:flags("open").open, r:uint("head")
        need(kind, "the kind is unknown")
        need(kind ~= "folder" or not open and head <= ticket.size, "a folder is open, or its head is past its end")
        need(kind ~= "stream" or head == 0 and not (open and ticket.sealed),
            "a stream has a head, or is open and sealed")
        return open and "open stream" or kind
    end },
} }

types[3] = { "Digests", function(r, _, b)
    local count, first = b:count(32), r:uint("chunk")
    for _ = 1, count do r:bytes("hash", 32) end
    return ("chunk=%d hashes=%d"):format(first, count)
end, { [2] = signature, [3] = { "serial", function(r) r:bytes("serial", 16) end } } }

types[4] = { "Poll", function(r, a, b)
    local _, words = a:flags("held", "crowded", "direct")
    b:uint("audience")
    local poll, packets, round_trip = r:uint("poll"), r:uint("packets"), r:uint("round_trip")
    r:uints("interval", "invitation", "current")
    r:fraction("loss_limit")
    for _ = 1, r:count(16) do r:uint("pilot") end
    return ("poll=%d packets=%d rtt=%dµs planned=%d%s"):format(poll, packets, round_trip, r:spans("planned", 8), words)
end, {
    [3] = { "extent", function(r) return "extent=" .. r:uint("extent") end },
    [4] = { "spacing", function(r) return ("spacing=%dµs"):format(r:uint("spacing")) end },
    [8] = { "open", function(r) return "open=" .. r:spans("open_stripes", 8) end },
    [9] = { "bands", function(r)
        r:uint("layer_rows")
        local count = r:count(4)
        for _ = 1, count do
            local flags = r:flags("open", "has_packed")
            r:uint("band")
            local first, start, width = r:uint("band.first"), r.at, 0
            r:uint("band.members")
            for place = 0, 63 do
                local byte = r:since(start):range(7 - math.floor(place / 8), 1):uint()
                if has_bit(byte, place % 8) then width = place + 1 end
            end
            need(first + width <= 0xfe000000, "a band reaches the numbers of layers")
            if flags.has_packed then r:uint("band.packed") end
        end
        return "bands=" .. count
    end },
} }

local function want_blocks(r)
    local PACKED = 255
    local form = r:uint("want.form")
    local stated = has_bit(form, 6) and r:uint("want.need") or PACKED
    need(form % 64 <= 32, "a want has more than 32 bytes")
    local named, count = {}, 0
    local function name(index, range)
        if index == PACKED then
            r.tree:add(fields["want.packed"], range, true)
        elseif not named[index] then
            named[index], count = true, count + 1
            r.tree:add(fields["want.block"], range, index)
        end
    end
    for i = 0, form % 64 - 1 do
        local range = r:take(1)
        if has_bit(form, 7) then
            for bit = 0, 7 do
                if has_bit(range:uint(), bit) then name(8 * i + bit, range) end
            end
        else
            name(range:uint(), range)
        end
    end
    if not has_bit(form, 6) then r:derived("want.need", count) end
    need(count > 0 and stated > 0, "a want asks for nothing")
end

types[5] = { "Report", function(r, a, b)
    local _, words = a:flags("polled", "prompt", "called", "surveying", "steerable", "layered")
    local wants = b:count(255)
    r:uints("receiver", "poll", "delay", "arrival", "packets", "room", "chunks_held", "host_drops")
    local loss = r:fraction("loss")
    r:span("hashes")
    local whole = r:spans("run", 64)
    for _ = 1, wants do
        local _, item = r:uint("want.stripe")
        r:under(item, r.at - 4, function() want_blocks(r) end)
    end
    return ("whole=%d wants=%d loss=%g%%%s"):format(whole, wants, loss, words)
end, {
    [3] = { "direct", function(r) r:uints("cookie", "max_piece") return "direct" end },
    [4] = { "floor", function(r) return "floor=" .. r:uint("floor") end },
    [5] = { "prints", function(r) return "prints=" .. r:spans("prints", 64) end },
} }

local identity = { "identity", function(r) r:uint("identity") r:uint("uptime", 5) end }

types[6] = { "Receipt", function(r, _, b)
    local outcome = outcomes[b:uint("outcome")] or "failed"
    r:uint("receiver")
    return ('%s host="%s" %s'):format(outcome, r:text("host", 255), r:text("detail", 255))
end, { [3] = identity } }

types[7] = { "Ack", function(r, _, b)
    local count = b:count(128)
    for _ = 1, count do r:uint("receiver") end
    return count > 0 and "receivers=" .. count or "sign of life"
end }

types[8] = { "Request", question("name") }

types[9] = { "Refusal", function(r, _, b)
    local cause = causes[b:uint("cause")] or "unavailable"
    r:uint("nonce")
    local detail = r:text("detail", 255)
    return detail == "" and cause or cause .. ": " .. detail
end, { [2] = signature } }

types[10] = { "ListRequest", question("after") }

types[11] = { "Listing", function(r, a, b)
    local _, words = a:flags("more")
    local count = b:count(255)
    r:uint("nonce")
    for _ = 1, count do
        local item = r.tree:add(r:take(1), "Entry") -- its flags, of which none is defined
        r:under(item, r.at - 1, function()
            r:uint("size")
            need(r:since(r.at - 8)(0, 1):uint() < 128, "a size is 2^63 or more")
            r:instant("modified")
            item:append_text(": " .. r:text("name", 512):gsub("[\0-\31\127]", "?"))
        end)
    end
    return "entries=" .. count .. words
end }

local native_message

types[12] = { "Bundle", function(r, _, b)
    local count = b:count(255)
    for i = 1, count do
        local start, length = r.at, r:take(1)
        r:under(r.tree:add(length, "Item " .. i), start, function()
            if length:uint() > 0 then r:address("origin", length:uint()) end
            native_message(r:part(r:take(2):uint()), {}, true)
        end)
    end
    return "items=" .. count
end }

types[13] = { "Cookie", function(r) r:uint("cookie") end }
types[14] = { "Piece", piece }
types[15] = { "KeyNotice", function(_, a)
    return a:flags("has_key").has_key and "the sender has a key" or "the sender has no key"
end }
types[16] = { "PackedBlock", block }
types[17] = { "PackedPiece", piece }
types[18] = { "Zeros", function(r) return "chunks=" .. r:spans("zeros", 64) end }

types[19] = { "Prints", function(r, _, b)
    local k, stripe = b:uint("k"), r:uint("stripe")
    for _ = 1, k do r:uint("print") end
    return ("stripe=%d k=%d"):format(stripe, k)
end }

types[20] = { "Probe", function(r, a)
    local _, words = a:flags("answer", "to_group")
    r:uint("nonce")
    local probe = r:uint("probe")
    r:uint("block_size", 2)
    r:address("group", 16)
    r:uint("data_port")
    return ("number=%d padding=%d%s"):format(probe, r:bytes("padding", (r:uint("length"))), words)
end }

types[21] = { "RollCall", function(r) return ("spread=%gs"):format(r:uint("spread") / 1e6) end, { [2] = signature } }

types[22] = { "Presence", function(r, a)
    local _, words = a:flags("listening", "receiving", "lagging", "unicast", "waiting", "refusing")
    r:uint("receiver")
    local share, loss = r:fraction("share"), r:fraction("loss")
    return ('host="%s" has=%g%% loss=%g%%%s'):format(r:text("host", 255), share, loss, words)
end, { [3] = identity, [4] = { "reason", function(r) return r:text("detail", 255) end } } }

types[23] = { "Steer", function(r, a, b)
    local order, left = a:uint("order"), b:uint("count")
    r:uint("cookie")
    local train = r:uint("train")
    r:bytes("padding", (r:uint("length")))
    return ("order=%d train=%d left=%d"):format(order, train, left)
end }

types[24] = { "Timing", function(r, _, b)
    local packets = b:uint("count")
    r:uint("cookie")
    local train, span = r:uint("train"), r:uint("span")
    r:uint("longest")
    return ("train=%d packets=%d span=%gms"):format(train, packets, span / 1e3)
end }

types[25] = { "LayerRow", function(r, _, b)
    local row = b:uint("symbol")
    need(r:take(1):uint() == 0xfe and row >= 64, "it is no row of a layer")
    local band, level = r:uint("band"), r:uint("level")
    local info = ("band=%d level=%d row=%d len=%d"):format(band, level, row, r:left())
    data(r)
    return info
end }

types[26] = { "Start", function() end }

types[27] = { "SentList", function(r, a, b)
    local _, words = a:flags("last")
    local count = b:uint("count")
    r:uint("list")
    local oldest, newest, first = r:uint("oldest"), r:uint("newest"), r:uint("place")
    r:uint("interval")
    need(oldest > 0 and first >= oldest and first + count <= newest + 1 and newest < 0xffffffff,
        "the places do not add up")
    for _ = 1, count do
        local entry = r:part(r:take(2):uint())
        entry:flags("open", "withdrawn")
        entry:uint("ticket")
        entry:bytes("serial", 16)
        need(entry:uint("size") < 2 ^ 63, "a size reaches 2^63")
        need(entry:text("name", 512) ~= "", "a name is empty")
        metadata(entry:part(entry:take(2):uint()))
        for _ = 1, entry:count(16) do entry:uint("addressee") end
    end
    return ("places=%.0f-%.0f first=%.0f entries=%d%s"):format(oldest, newest, first, count, words)
end, { [2] = signature, [3] = group } }

local function extension(r, known, shared, info)
    local tag, item = r:uint("extension")
    local value = r:part(r:take(2):uint(), item)
    item:set_len(3 + value:left())
    item:append_text(" (" .. (known[tag] and known[tag][1] or "unknown") .. ")")
    if known[tag] then info[#info + 1] = known[tag][2](value, shared) end
    value:bytes("extension.value")
    need(known[tag] or tag < 128, "a critical extension is unknown")
end

local function announce(r, info, message)
    r:derived("message", message)
    r.tree:append_text(", " .. message)
    info[#info + 1] = message
end

local function ticket_number(r, info)
    local ticket = r:uint("ticket")
    if ticket ~= 0 then info[#info + 1] = ("ticket=%08x"):format(ticket) end
    return ticket
end

function native_message(r, info, bundled)
    need(r:uint("version") == PLAIN, "the version is unknown")
    local code = r:uint("type")
    need(types[code], "the type is unknown")
    need(not bundled or code == 5 or code == 6 or code == 22, "an item is no Report, Receipt or Presence")
    local name, body, extensions = table.unpack(types[code], 1, 3)
    announce(r, info, name)
    local a, b, shared = r:part(1), r:part(1), {}
    ticket_number(r, info)
    info[#info + 1] = body(r, a, b, shared)
    while r:left() > 0 do
        local rest = r:take(r:left())
        r.at = r.at - rest:len()
        if r:bytes("padding", #rest:raw():match("^\0*")) == 0 then extension(r, extensions or {}, shared, info) end
    end
end

local function checksum(r, offset, holds, info)
    if r.tvb:len() < r.tvb:reported_len() or offset < 0 or offset + 4 > r.tvb:len() then return end
    local item = r.tree:add(fields.checksum, r.tvb(offset, 4))
    item:add(fields["checksum.good"], holds):set_generated()
    if not holds then
        item:add_proto_expert_info(experts.checksum)
        info.damaged = true
    end
end

local function native(r, packet, info)
    if packet.raw:byte(1) ~= ENCRYPTED then
        r.stop = r.stop - 4
        checksum(r, r.stop, packet.crc_holds, info)
        return native_message(r, info)
    end
    announce(r, info, "Encrypted")
    need(r:left() >= LEAST_ENCRYPTED, "it is too short to hold a packet")
    r:uint("version")
    r:bytes("session", 12)
    info[#info + 1] = ("session=%08x… counter=%d"):format(number(packet.raw, 1, 4), (r:uint("counter")))
    r:bytes("ciphertext", r:left() - 16)
    r:bytes("gcm_tag")
end

---------------------------------------------------------------------------------------------------- RFC 1235 and CFTP

-- What the capture has shown so far: each ticket's wire, the roles of the ports that a TIYT named, and who has spoken.
local ticket_wires, learnt_roles, speakers = {}, {}, {}

function proto.init() ticket_wires, learnt_roles, speakers = {}, {}, {} end

local function summed_header(r, packet, info)
    local ticket = ticket_number(r, info)
    r:take(4)
    checksum(r, 4, packet.sum_holds, info)
    return ticket
end

local function missing_blocks(r, count)
    local shown = {}
    for i = 1, count do
        local missing = r:uint("missing")
        if i <= 9 then shown[i] = i < 9 and missing or "…" end
    end
    return ("missing=%d (%s)"):format(count, table.concat(shown, ","))
end

local function rqtk(r)
    r:take(4)
    local length = r.tvb:raw():find("\0", 5, true)
    need(length and length - 4 <= 512, "the name has no NUL within 512 bytes")
    return ('name="%s"'):format(r:padded_name(length - 4))
end

local function tiyt(r, _, info)
    r:take(4)
    local ticket, block_size, size = ticket_number(r, info), r:uint("block_size"), r:uint("size", 4)
    r:address("server", 4)
    local data_port, control_port = r:uint("data_port"), r:uint("control_port")
    need(block_size >= 16 and block_size <= 65000 and size <= 65536 * block_size, "the layout is past its limits")
    ticket_wires[ticket], learnt_roles[data_port], learnt_roles[control_port] = "rfc1235", "data", "control"
    return ("size=%d block_size=%d"):format(size, block_size)
end

local function rfc_request(r, packet, info)
    summed_header(r, packet, info)
    local full = r:uint("type") == ("F"):byte()
    r:take(1)
    local length = r:uint("length")
    need(length % 2 == 0 and not (full and length > 0), "the length does not suit the request")
    return not full and missing_blocks(r, math.floor(length / 2)) or nil
end

local function rfc_data(r, packet, info)
    summed_header(r, packet, info)
    local index, length = r:uint("block"), r:uint("length")
    data(r, length)
    return ("block=%d len=%d"):format(index, length)
end

local function cftp_ticket(r, packet, info)
    local ticket = summed_header(r, packet, info)
    r:uint("type")
    r:take(1)
    local length, blocks, block_size = r:uint("length"), r:uint("block_count"), r:uint("block_size", 2)
    local name = r:padded_name(255)
    if r:bytes("user_data", length) > 0 then
        local user_data = r:since(r.at - length)
        for start, line in user_data:raw():gmatch("()([^\0\r\n]+)") do
            local range = user_data(start - 1, #line)
            if line:find("^[^=]+=") then r.tree:add(fields.meta, range, utf8_of(range)) end
        end
    end
    need(name ~= "" and block_size >= 16 and block_size <= 65000,
        "the name is empty, or the block size is past its limits")
    ticket_wires[ticket] = "cftp"
    return ('name="%s" blocks=%d block_size=%d'):format(name, blocks, block_size)
end

local function cftp_block(r, packet, info)
    summed_header(r, packet, info)
    r:uint("type")
    local eot = r:take(1)
    r.tree:add(fields.eot, eot, eot:uint() ~= 0)
    local words = ("block=%d len=%d%s"):format(r:uint("block"), r:left(), eot:uint() ~= 0 and " EOT" or "")
    data(r)
    return words
end

local function cftp_request(r, packet, info)
    summed_header(r, packet, info)
    local count = r:uint("block_count")
    return count > 0 and missing_blocks(r, count) or nil
end

-- These wires do not mark every type, so a packet is known by where it goes, its letter and its length.
-- "role" is that of the port it goes to. "base" is its length, but for the 16 bits at "at" that count "unit" bytes.
local classics = {
    { "rfc1235", "RQTK", rqtk, prefix = "RQTK" },
    { "rfc1235", "TIYT", tiyt, prefix = "TIYT" },
    { "rfc1235", "FULREQ", rfc_request, role = "control", letter = "F", base = 12, at = 10, unit = 0 },
    { "rfc1235", "PARREQ", rfc_request, role = "control", letter = "P", base = 12, at = 10, unit = 1 },
    { "cftp", "Ticket", cftp_ticket, role = "data", letter = "T", base = 271, at = 10, unit = 1 },
    { "rfc1235", "Data", rfc_data, role = "data", base = 12, at = 10, unit = 1 },
    { "cftp", "Block", cftp_block, role = "data", letter = "B" },
    { "cftp", "Ack", cftp_request, role = "control", empty = true, base = 10, at = 8, unit = 0 },
    { "cftp", "Request", cftp_request, role = "control", base = 10, at = 8, unit = 2 },
}

-- classic_type returns the first type whose length fits exactly, or else the first that the packet could be.
local function classic_type(packet, wire, role)
    local raw, inexact = packet.raw, nil
    for _, c in ipairs(classics) do
        if c.prefix then
            -- The checksum decides, since a ticket's number may spell a prefix.
            if packet.wire ~= "cftp" and raw:sub(1, 4) == c.prefix and not packet.sum_holds then return c end
        elseif (wire or c[1]) == c[1] and (role or c.role) == c.role and (not c.letter or c.letter == raw:sub(9, 9))
            and (not c.empty or number(raw, 8, 2) == 0) then
            if not c.base or packet.length == c.base + c.unit * number(raw, c.at, 2) then return c end
            inexact = inexact or c
        end
    end
    return inexact
end

---------------------------------------------------------------------------------------------------- Choosing the wire

local roles = {}

-- identify returns a packet's wire and the function that reads it.
local function identify(packet, port)
    local first, wire = packet.raw:byte(1), packet.wire or ticket_wires[number(packet.raw, 0, 4)]
    local looks_native = packet.crc_holds or not packet.sum_holds and (first == PLAIN or first == ENCRYPTED)
    if wire == "native" or not wire and looks_native then
        return "native", native
    end
    local c = classic_type(packet, wire, packet.role or roles[port] or learnt_roles[port])
    return c and c[1] or wire, function(r, _, info)
        need(c, "it is no message of these wires")
        announce(r, info, c[2])
        local words = c[3](r, packet, info)
        info[#info + 1] = words
    end
end

-- dissect shows one packet. Over TCP the wire and role are known.
local function dissect(tvb, pinfo, tree, wire, role)
    local raw, info = tvb:raw(), {}
    local packet = { raw = raw, length = tvb:reported_len(), wire = wire or wires[proto.prefs.wire], role = role }
    packet.crc_holds = raw:byte(1) == PLAIN and crc_holds(raw)
    packet.sum_holds = not packet.crc_holds and sum_holds(raw)
    local name, read = identify(packet, pinfo.dst_port)
    local item = tree:add(proto, tvb())
    local r = reader(tvb, item, 0, packet.length)
    if name then r:derived("wire", name) end
    local ok, thrown = pcall(read, r, packet, info)
    if not ok and type(thrown) ~= "table" then error(thrown, 0) end
    if not ok and thrown.fault then
        item:add_proto_expert_info(experts.malformed, "Malformed: " .. thrown.fault)
        info[#info + 1] = "[malformed: " .. thrown.fault .. "]"
    elseif #raw < packet.length then
        item:add_proto_expert_info(experts.cut)
    end
    if info.damaged then info[#info + 1] = "[wrong checksum]" end
    pinfo.cols.protocol = name and name ~= "native" and name:upper() or "CFDP-MC"
    return (table.concat(info, " "):gsub("[\0-\31\127]", "?"):gsub(" $", ""))
end

-- With segmentation offload a capture holds several packets of one size as one datagram. The second starts where
-- the first one's ticket or session comes again.
local batch_marks = {
    { 5, 8, function(first) return first:byte(1) == PLAIN and crc_holds(first) end },
    { 1, 13, function(first) return first:byte(1) == ENCRYPTED and #first >= LEAST_ENCRYPTED end },
    { 1, 4, function(first) return number(first, 0, 4) ~= 0 and sum_holds(first) end },
}

local function packet_size(raw)
    for _, mark in ipairs(batch_marks) do
        local from, to, is_packet = table.unpack(mark)
        local again = raw:find(raw:sub(from, to), from + 12, true)
        if again and #raw > 12 and is_packet(raw:sub(1, again - from)) then return again - from end
    end
    return #raw
end

local function endpoint(address, port) return tostring(address) .. " " .. port end

local function dissect_datagram(tvb, pinfo, tree)
    speakers[endpoint(pinfo.src, pinfo.src_port)] = true
    local length = tvb:len()
    local size = length == tvb:reported_len() and packet_size(tvb:raw()) or length
    if size == length then
        pinfo.cols.info = dissect(tvb, pinfo, tree)
        return
    end
    local infos = {}
    for offset = 0, length - 1, size do
        infos[#infos + 1] = dissect(tvb(offset, math.min(size, length - offset)):tvb(), pinfo, tree)
    end
    pinfo.cols.info = ("%s [first of %d]"):format(infos[1], #infos)
end

local function dissect_stream(tvb, pinfo, tree)
    local infos = {}
    dissect_tcp_pdus(tvb, tree, 10, function(stream, _, offset) return 10 + 2 * stream(offset + 8, 2):uint() end,
        function(request)
            infos[#infos + 1] = dissect(request, pinfo, tree, "cftp", "control")
            return request:len()
        end)
    if #infos == 0 then return end
    pinfo.cols.info = table.concat(infos, "; ")
end

function proto.dissector(tvb, pinfo, tree)
    local TCP = 2
    if tvb:len() == 0 then return 0 end
    if pinfo.port_type == TCP then dissect_stream(tvb, pinfo, tree) else dissect_datagram(tvb, pinfo, tree) end
    return tvb:len()
end

-- A native sender may use any port, so its feedback can pass between two that no preference names.
proto:register_heuristic("udp", function(tvb, pinfo, tree)
    local first = tvb:len() >= 12 and tvb(0, 1):uint()
    local ours = first == PLAIN and crc_holds(tvb:raw(0, packet_size(tvb:raw())))
        or first == ENCRYPTED and (speakers[endpoint(pinfo.src, pinfo.src_port)]
            or speakers[endpoint(pinfo.dst, pinfo.dst_port)])
    if ours then dissect_datagram(tvb, pinfo, tree) end
    return ours == true
end)

local udp, tcp = DissectorTable.get("udp.port"), DissectorTable.get("tcp.port")

local function claim_ports()
    for port, role in pairs(roles) do
        udp:remove(port, proto)
        if role == "control" then tcp:remove(port, proto) end
    end
    roles = {}
    for _, role in ipairs { "data", "control" } do
        for first, last in tostring(proto.prefs[role .. "_ports"]):gmatch("(%d+)%-?(%d*)") do
            for port = tonumber(first), tonumber(last) or tonumber(first) do
                roles[port] = role
                udp:add(port, proto)
                if role == "control" then tcp:add(port, proto) end
            end
        end
    end
end

udp:add_for_decode_as(proto)
tcp:add_for_decode_as(proto)
proto.prefs_changed = claim_ports
claim_ports()
