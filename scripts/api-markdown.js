// Lays out TypeDoc's model of the entry points as Markdown. Each member is shown once: a type links to the exported
// types that it extends, and lists only its own members and those from types that a user cannot import.

/** The values of TypeDoc's `ReflectionKind`. */
const KIND = { module: 2, const: 32, function: 64, class: 128, interface: 256, constructor: 512, type: 2097152 };

const SECTIONS = [
  ['Functions and constants', ['function', 'const']],
  ['Classes', ['class']],
  ['Types', ['interface', 'type']],
];

const NOTICE = '<!-- Generated from the doc comments by `npm run docs:api`. Edit those, and not this page. -->';

/** The inside of this type is the runtime's own. */
const OPAQUE = 'ChildSpec';

const keywordOf = (declaration) => Object.keys(KIND).find((keyword) => KIND[keyword] === declaration.kind);
const fileOf = (entry) => `${entry.name.replaceAll('/', '-')}.md`;
const byName = (a, b) => a.name.localeCompare(b.name, 'en');
const paragraphs = (...parts) => parts.flat(Infinity).filter(Boolean).join('\n\n');
const code = (text) => (text.includes('`') ? `\`\` ${text} \`\`` : `\`${text}\``);

/** TypeDoc spells out some default type arguments and aliases, and this puts back what the source says. */
const typeText = (type) =>
  String(type)
    .replaceAll('"', "'")
    .replaceAll('Buffer<ArrayBufferLike>', 'Buffer')
    .replaceAll('Uint8Array<ArrayBufferLike>', 'Uint8Array')
    .replaceAll('Pid<never>', 'Pid')
    .replaceAll('Readonly<Record<string, string | number | readonly string[] | undefined>>', 'OutgoingHeaders');

/** Signatures and examples are not whole programs, so they do not get the fence `ts`, whose samples a test compiles. */
const fenced = (text) => `\`\`\`typescript\n${text}\n\`\`\``;

function table(head, rows) {
  if (rows.length === 0) return '';
  const line = (cells) =>
    `| ${cells.map((cell) => cell.replace(/\s*\n\s*/g, ' ').replaceAll('|', '\\|')).join(' | ')} |`;
  return [head, head.map(() => '---'), ...rows].map(line).join('\n');
}

const textOf = (parts = []) => parts.map(({ text }) => text).join('');

function prose(comment) {
  const tags = comment?.blockTags.filter(({ tag }) => tag !== '@example') ?? [];
  return paragraphs(
    textOf(comment?.summary),
    tags.map(({ tag, content }) => `**${tag[1].toUpperCase()}${tag.slice(2)}.** ${textOf(content)}`),
  );
}

const examples = (comment) =>
  comment?.getTags('@example').map(({ content }) => textOf(content).replace(/^```\w*\n|\n```$/g, '')) ?? [];

const describe = (comment) => paragraphs(prose(comment), examples(comment).map(fenced));

function typeParameters({ typeParameters: all }) {
  return all?.length ? `<${all.map(({ name }) => name).join(', ')}>` : '';
}

function signatureText(name, signature) {
  const parameters = (signature.parameters ?? []).map(
    ({ name, flags, type }) => `${name}${flags.isOptional ? '?' : ''}: ${typeText(type)}`,
  );
  const result = signature.parent.kind === KIND.constructor ? '' : `: ${typeText(signature.type)}`;
  return `${name}${typeParameters(signature)}(${parameters.join(', ')})${result}`;
}

/** Every type that `type` is made of, itself included. */
function partsOf(type) {
  if (type === undefined) return [];
  const inner =
    type.type === 'reflection'
      ? typesIn(type.declaration)
      : [type.types, type.typeArguments, type.elements, type.element, type.elementType, type.objectType].flat();
  return [type, ...inner.flatMap(partsOf)];
}

function typesIn(declaration, members = declaration.children ?? []) {
  const signatures = declaration.getAllSignatures();
  return [
    declaration.type,
    signatures.map(({ type, parameters = [] }) => [type, parameters.map((parameter) => parameter.type)]),
    members.map((member) => typesIn(member)),
  ].flat(Infinity);
}

const isComputed = ({ type }) => partsOf(type).some((part) => ['conditional', 'mapped'].includes(part.type));

/** The comment of such a type tells a reader more than its definition does. */
const isTooIntricate = (declaration) => isComputed(declaration) && typeText(declaration.type).length > 160;

/** Whether a type that is not exported is worth showing. The rest only serve the inference of other types. */
function isSupporting(declaration) {
  if (declaration.kind === KIND.interface) return declaration.name !== OPAQUE;
  return declaration.kind === KIND.type && declaration.comment !== undefined && !isComputed(declaration);
}

class Reference {
  /** The entry point on whose page each declaration is shown. */
  #homes = new Map();
  #exported;

  constructor(entries) {
    for (const entry of entries) {
      for (const child of entry.module.children) {
        if (child.kind !== KIND.module && child.variant !== 'reference') this.#homes.set(child, entry);
      }
    }
    this.#exported = new Set(this.#homes.keys());
    // The loop also visits what it adds.
    for (const [declaration, entry] of this.#homes) {
      for (const used of this.#usedBy(declaration)) {
        if (isSupporting(used) && !this.#homes.has(used)) this.#homes.set(used, entry);
      }
    }
  }

  page(entry) {
    const shown = [...this.#homes.keys()].filter((declaration) => this.#homes.get(declaration) === entry).sort(byName);
    const exported = shown.filter((declaration) => this.#exported.has(declaration));
    const sections = SECTIONS.map(([title, keywords]) => [
      title,
      exported.filter((declaration) => keywords.includes(keywordOf(declaration))),
    ]).filter(([, declarations]) => declarations.length > 0);
    const shared = entry.module.children
      .filter(({ variant }) => variant === 'reference')
      .map((reference) => reference.getTargetReflectionDeep());
    const unexported = shown.filter((declaration) => !this.#exported.has(declaration));
    return paragraphs(
      NOTICE,
      `# ${entry.name}`,
      `${entry.summary} The [index](README.md) lists the other entry points.`,
      sections.map(([title, declarations]) => `**${title}:** ${this.#links(declarations, entry)}`),
      shared.length > 0 && `**Also exported here:** ${this.#links(shared, entry)}`,
      sections.map(([title, declarations]) => [`## ${title}`, declarations.map((one) => this.#section(one, entry))]),
      unexported.length > 0 && [
        '## Supporting types',
        'The declarations above use these types. You cannot import them by name.',
        unexported.map((declaration) => this.#section(declaration, entry)),
      ],
    );
  }

  /** The exported types that a declaration extends, directly or through types that are not exported. */
  #bases({ extendedTypes = [] }) {
    return extendedTypes.flatMap((type) => {
      if (type.reflection === undefined) return /^(Omit|Pick|Partial)$/.test(type.name) ? [] : type;
      return this.#exported.has(type.reflection) ? type : this.#bases(type.reflection);
    });
  }

  #members(declaration) {
    const inBases = this.#bases(declaration).flatMap((base) => base.reflection?.children ?? []);
    return (declaration.children ?? []).filter(({ name, kind, flags, signatures }) => {
      const isInternal = name.startsWith('[') && !/^\[(asyncIterator|iterator|dispose|asyncDispose)]$/.test(name);
      const isRepeated = flags.isInherited && inBases.some((member) => member.name === name);
      // Remuda makes its own errors, so only a constructor that has a comment is meant for users.
      const isOurs = kind === KIND.constructor && signatures[0].comment === undefined;
      return !isInternal && !isRepeated && !isOurs;
    });
  }

  #usedBy(declaration) {
    if (isTooIntricate(declaration)) return [];
    const types = [...typesIn(declaration, this.#members(declaration)), ...this.#bases(declaration)];
    return [...new Set(types.flatMap(partsOf).flatMap((type) => type.reflection ?? []))];
  }

  #links(declarations, entry) {
    const link = (declaration) => {
      const home = this.#homes.get(declaration);
      const anchor = `${keywordOf(declaration)}-${declaration.name.toLowerCase()}`;
      return `[${declaration.name}](${home === entry ? '' : fileOf(home)}#${anchor})`;
    };
    return declarations.map(link).join(', ');
  }

  #section(declaration, entry) {
    const members = this.#members(declaration);
    const properties = members.filter(({ signatures }) => signatures === undefined);
    const methods = members.filter(({ signatures }) => signatures !== undefined);
    const used = this.#usedBy(declaration).filter((other) => other !== declaration && this.#homes.has(other));
    return [
      `### ${keywordOf(declaration)} ${declaration.name}`,
      this.#head(declaration),
      describe(declaration.comment),
      declaration.signatures?.map((signature) => [
        fenced(signatureText(declaration.kind === KIND.function ? declaration.name : '', signature)),
        describe(signature.comment),
      ]),
      table(
        ['Property', 'Type', 'Description'],
        properties.flatMap((property) => propertyRows(property)),
      ),
      methods.flatMap(methodItems).join('\n'),
      used.length > 0 && `See ${this.#links(used.sort(byName), entry)}.`,
    ];
  }

  /** The first line of a declaration, if it says more than the heading does. */
  #head(declaration) {
    const title = `${keywordOf(declaration)} ${declaration.name}${typeParameters(declaration)}`;
    const bases = this.#bases(declaration).map(typeText).join(', ');
    if (bases) return fenced(`${title} extends ${bases}`);
    if (declaration.type && !isTooIntricate(declaration)) {
      return fenced(`${title}${declaration.kind === KIND.const ? ':' : ' ='} ${typeText(declaration.type)}`);
    }
    return typeParameters(declaration) && fenced(title);
  }
}

/** A property's row, followed by a row for each property inside it that has a comment of its own. */
function propertyRows(property, prefix = '') {
  const { name, flags, type, comment } = property.getSignature ?? property;
  const inner = type?.declaration?.children?.filter((child) => child.comment) ?? [];
  const text = comment ?? property.comment ?? type?.declaration?.signatures?.[0].comment;
  return [
    [
      code(`${prefix}${name}${flags.isOptional ? '?' : ''}`),
      code(typeText(type)),
      paragraphs(prose(text), examples(text).map(code)),
    ],
    ...inner.flatMap((child) => propertyRows(child, `${prefix}${name}.`)),
  ];
}

/** The list items of a method. An overload that has no comment shares the item of the one before it. */
function methodItems({ name, kind, flags, comment, signatures }) {
  const items = [];
  for (const signature of signatures) {
    const title = kind === KIND.constructor ? `new ${signature.type.name}` : name.replace(/^\[/, '[Symbol.');
    const line = code(signatureText(`${title}${flags.isOptional ? '?' : ''}`, signature));
    if (signature.comment === undefined && items.length > 0) items.at(-1).lines.push(line);
    else items.push({ lines: [line], text: describe(signature.comment ?? comment) });
  }
  return items.map(
    ({ lines, text }) =>
      `- ${[...lines, text]
        .filter(Boolean)
        .join('<br>\n')
        .replace(/\n(?=.)/g, '\n  ')}`,
  );
}

/** Returns the text of each page by its file's name. An entry has a `name`, a `summary` and TypeDoc's `module`. */
export function renderPages(entries) {
  const reference = new Reference(entries);
  const index = paragraphs(
    NOTICE,
    '# API reference',
    'Each page lists the exports of one entry point. The [manual](../../README.md) explains how to use them together. ' +
      'Times are in milliseconds and sizes are in bytes, unless a description says otherwise.',
    table(
      ['Entry point', 'What it holds'],
      entries.map((entry) => [`[${code(entry.name)}](${fileOf(entry)})`, entry.summary]),
    ),
  );
  const pages = [['README.md', index], ...entries.map((entry) => [fileOf(entry), reference.page(entry)])];
  return new Map(pages.map(([name, text]) => [name, `${text}\n`]));
}
