// The rules of plain code that oxlint has none for. It loads this file as it is, so the types are in comments.

/**
 * As much of a node of the syntax tree as these rules read.
 *
 * @typedef {object} Node
 * @property {string} type
 * @property {Node} parent
 * @property {Node} [id]
 * @property {Node} [init]
 * @property {Node} [left]
 * @property {Node} [right]
 * @property {Node} [alternate]
 * @property {Node[]} [arguments]
 * @property {unknown} [value]
 */

/** @typedef {(node: Node) => boolean} Test */

const BLOCKS = ['IfStatement', 'ForStatement', 'ForInStatement', 'ForOfStatement', 'WhileStatement'];

/**
 * A rule that reports each node of these types which `isWrong`.
 *
 * @param {string[]} types
 * @param {Test} isWrong
 * @param {string} message
 * @returns {object}
 */
function forbid(types, isWrong, message) {
  return {
    /** @param {{ report(problem: { node: Node, message: string }): void }} context */
    create(context) {
      /** @param {Node} node */
      const check = (node) => {
        if (isWrong(node)) context.report({ node, message });
      };
      return Object.fromEntries(types.map((type) => [type, check]));
    },
  };
}

/** @type {Test} */
const isUsedAsValue = (node) => !['ExpressionStatement', 'ForStatement'].includes(node.parent.type);

/** @type {Test} */
const isTupleAssignment = (node) =>
  (node.id ?? node.left)?.type === 'ArrayPattern' && (node.init ?? node.right)?.type === 'ArrayExpression';

/** @type {Test} */
const isUnbracedBody = (node) => BLOCKS.includes(node.parent.type) && node.parent.alternate !== node;

/** @type {Test} */
const hasBareBoolean = ({ arguments: given = [] }) =>
  given.length > 1 && given.some(({ value }) => typeof value === 'boolean');

export default {
  meta: { name: 'plain' },
  rules: {
    'no-assignment-as-value': forbid(
      ['AssignmentExpression', 'UpdateExpression'],
      isUsedAsValue,
      'Assign in a statement of its own.',
    ),
    'no-tuple-assignment': forbid(
      ['VariableDeclarator', 'AssignmentExpression'],
      isTupleAssignment,
      'Assign one variable at a time.',
    ),
    'no-stacked-blocks': forbid(BLOCKS, isUnbracedBody, 'Put braces around a block that holds another.'),
    'no-bare-boolean': forbid(
      ['CallExpression', 'NewExpression'],
      hasBareBoolean,
      'Name what this boolean means, or make two functions.',
    ),
  },
};
