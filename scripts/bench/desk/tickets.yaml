schemas: tenant_*
table: tickets
aliases: ['tickets-{tenant}']
fields:
  title:
  state:
  author: { table: users, fields: [name] }
  comments: { table: comments, fields: [body] }
  tags: { table: tags, through: ticket_tags, pluck: name }
