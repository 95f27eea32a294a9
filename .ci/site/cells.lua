-- Keeps a notebook's set-up out of the reader's way, and marks the internals as optional.

local function holds_only_imports(code)
  local rest = code:gsub("%b()", ""):gsub("#[^\n]*", "")
  for line in rest:gmatch("[^\n]+") do
    if not (line:match("^%s*import ") or line:match("^%s*from %S+ import") or line:match("^if TYPE_CHECKING:")
        or line:match("^%s*$")) then
      return false
    end
  end
  return true
end

-- The code of a cell that has no output, or nil for any other block.
local function bare_code(block)
  local is_cell = block.t == "Div" and block.classes:includes("cell")
  return is_cell and #block.content == 1 and block.content[1].t == "CodeBlock" and block.content[1] or nil
end

-- A run of cells that hold only imports and directives becomes one folded cell.
local function fold_imports(blocks)
  local kept, fold = pandoc.Blocks({}), nil
  for _, block in ipairs(blocks) do
    local code = bare_code(block)
    if not (code and holds_only_imports(code.text)) then
      fold = nil
      kept:insert(block)
    elseif fold then
      fold.text = fold.text .. "\n\n" .. code.text
    elseif code.text:match("%S") then
      fold = code
      fold.attributes["code-fold"] = "true"
      fold.attributes["code-summary"] = "Imports"
      kept:insert(block)
    end
  end
  return kept
end

-- Browsers put no space between a function's name and its argument.
local function space_logarithms(formula)
  formula.text = formula.text:gsub("\\log ", "\\log\\,"):gsub("\\log\\log", "\\log\\,\\log"):gsub("\\ln ", "\\ln\\,")
  return formula
end

local function mark_optional(document)
  local page = quarto.doc.input_file:gsub("\\", "/")
  local folders = page:match("/nbs/internals/(.*)")
  if folders and folders ~= "index.ipynb" then
    local link = pandoc.Link("internals", "/nbs/internals/index.ipynb")
    local note = pandoc.Para({ "Optional: this page is one of the ", link, ", which the course does not need." })
    document.blocks:insert(1, pandoc.Div(note, { class = "optional" }))
  end
  return document
end

return { { Math = space_logarithms, Blocks = fold_imports, Pandoc = mark_optional } }
